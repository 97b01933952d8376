"""A training step on the CPU: the fused kernels' two passes, the loss and the optimiser."""

import math
from collections.abc import Callable

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.training.batches import Batch, Runner, is_as_played
from ampfit.training.checkpoint import Arrays
from ampfit.training.loop import Step
from ampfit.training.losses import Loss
from ampfit.training.optimizers import Descent


class FusedStepper:
    """`runner` gives the passes, exact or as played. `batches` gives a batch by number and progress."""

    cheap_to_read = True

    def __init__(
        self,
        runner: Callable[[bool], Runner],
        batches: Callable[[int, float], Batch],
        loss: Loss,
        descent: Descent,
        clip_norm: float,
    ) -> None:
        from ampfit.training.steppers.fused_loss import fused_loss  # loads the kernels

        self._runner, self._batches = runner, batches
        self._loss = fused_loss(loss, runner(False).shape.chunk)
        self._descent, self._clip_norm, self._loss_sum = descent, clip_norm, 0.0
        self._chunks = runner(False).shape.chunks
        self._batch, self._as_played = batches(0, 0.0), False
        self._gradient(0)  # compiles the kernels before the clock starts

    def step(self, step: Step) -> None:
        number, chunk_index = divmod(step.index, self._chunks)
        if chunk_index == 0:
            self._batch, self._as_played = self._batches(number, step.done), is_as_played(step, number)
        loss, gradient = self._gradient(step.index)
        norm = float(np.linalg.norm(gradient))
        if not math.isfinite(norm):
            # A cell that overflows under the player's sigmoid is not divergence: the step is left out.
            self._loss_sum += 0.0 if self._as_played else math.nan
            return
        if 0 < self._clip_norm < norm:
            gradient = gradient * (self._clip_norm / norm)
        try:
            self._descent.update(gradient, step)
        except np.linalg.LinAlgError:
            loss = math.nan
        self._loss_sum += loss

    def take_loss(self) -> float:
        taken, self._loss_sum = self._loss_sum, 0.0
        return taken

    def weights(self) -> Samples:
        return np.asarray(self._descent.average)

    def state(self) -> Arrays:
        return self._descent.arrays()

    def load_state(self, state: Arrays) -> None:
        for name, array in self._descent.arrays().items():
            array[...] = state[name]

    def _gradient(self, index: int) -> tuple[float, Samples]:
        batch, runner, chunk_index = self._batch, self._runner(self._as_played), index % self._chunks
        played, span = runner.play(self._descent.weights, batch, chunk_index), runner.shape.span(chunk_index)
        loss, gradient = self._loss(runner.scored(played, batch, chunk_index), batch.wet[:, span], index)
        gradient = runner.scored(gradient, batch, chunk_index)
        if batch.probes:
            rows = len(batch.probes.weights)
            penalty, gradient[:rows] = self._loss.of_probes(played[:rows], batch.probes, span)
            loss += penalty
        return loss, runner.backward(gradient)
