"""A training step on the CPU: the fused kernels' two passes, the loss and the optimiser."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.training.backend import Backend
from ampfit.training.batches import Batch, Runner, Runners, Shape, is_as_played
from ampfit.training.checkpoint import Arrays
from ampfit.training.loop import Step
from ampfit.training.optimizers import Descent
from ampfit.training.setup import Setup
from ampfit.training.steppers.fused_loss import FusedLoss
from ampfit.training.steppers.fused_soap import FusedSoap


class FusedStepper:
    """`runner` gives the passes, exact or as played. `batches` gives a batch by number and progress."""

    cheap_to_read = True

    def __init__(
        self,
        runner: Callable[[bool], Runner],
        batches: Callable[[int, float], Batch],
        loss: FusedLoss,
        descent: Descent,
        clip_norm: float,
    ) -> None:
        self._runner, self._batches, self._loss = runner, batches, loss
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
        loss, gradient = self._loss.of_chunk(played, batch.wet, batch.scored, batch.probes, span, index)
        return float(loss), runner.backward(np.ascontiguousarray(gradient))


def make_stepper(setup: Setup, backend: Backend) -> tuple[FusedStepper, Runners]:
    def runner(shape: Shape, as_played: bool) -> Runner:
        return Runner(setup.spec.fused(shape.batch, shape.chunk, backend.threads, as_played), shape)

    optimizer, own = setup.recipe.optimizer, cache(partial(runner, setup.shape))
    soap = partial(FusedSoap, threads=backend.threads)
    descent = Descent(setup.first_weights, setup.spec.matrices(), optimizer, setup.budget, soap=soap)
    loss = FusedLoss(setup.recipe.loss, setup.parts.sample_rate, setup.loss_level(), setup.emphasis)
    stepper = FusedStepper(own, setup.batch, loss, descent, optimizer.clip_norm)
    # Passes that carry state are in the middle of a window, so validation cannot borrow them.
    return stepper, runner if setup.shape.carried else lambda _, as_played: own(as_played)
