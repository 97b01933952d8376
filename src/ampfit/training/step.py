"""One whole training step: batching, both passes, the loss, the optimiser and the weight average."""

import math

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.dsp.filters import fir_filtered
from ampfit.training.backend import Backend
from ampfit.training.loss import Loss
from ampfit.training.matrices import weight_stacks
from ampfit.training.optimizers import Adam, Arrays, Optimizer, Soap
from ampfit.training.problem import Problem
from ampfit.training.runner import Runner
from ampfit.training.splicing import lead_samples, spliced_batch
from ampfit.training.windows import Batch, cut_batch

_LEVEL_BATCHES = 16


class Stepper:
    """`average` holds the weights to validate and keep."""

    def __init__(self, problem: Problem, backend: Backend) -> None:
        self._problem, self._backend = problem, backend
        self.weights, self.average = problem.first_weights.copy(), problem.first_weights.copy()
        # A warm start decays towards where it began, so that it forgets nothing needlessly.
        self._anchor = problem.first_weights if problem.warm_start else np.zeros_like(self.weights)
        settings = problem.recipe.optimizer
        self._optimizer: Optimizer = (
            Soap(weight_stacks(problem.spec), settings.betas)
            if settings.name == "soap"
            else Adam(len(self.weights), settings.betas)
        )
        self._loss = Loss(problem.recipe.loss, problem.parts.sample_rate, self._wet_rms(), problem.emphasis)
        self._runners: dict[bool, Runner] = {}
        self._batch_now, self._as_played = self._batch(0, 0.0), False
        self._gradient(0)  # compiles the kernels before the clock starts

    def runner(self, as_played: bool) -> Runner:
        if as_played not in self._runners:
            self._runners[as_played] = self._backend.runner(
                self._problem.spec, self._problem.plan.shape, as_played
            )
        return self._runners[as_played]

    def step(self, index: int, learning_rate: float, done: float = 0.0, finishing: bool = False) -> float:
        """Take step `index`, from 0, and return its loss: not finite if training has diverged.

        `done` is the run's progress, from 0 to 1. While `finishing`, every other batch uses the player's
        activations, so that the weights suit both kinds.
        """
        number, chunk_index = divmod(index, self._problem.plan.shape.chunks)
        if chunk_index == 0:
            self._batch_now, self._as_played = self._batch(number, done), finishing and number % 2 == 1
        loss, gradient = self._gradient(index)
        norm = float(np.linalg.norm(gradient))
        if not math.isfinite(norm):
            # A cell that overflows under the player's sigmoid is not divergence: the step is left out.
            return 0.0 if self._as_played else math.nan
        clip_norm = self._problem.recipe.optimizer.clip_norm
        if 0 < clip_norm < norm:
            gradient = gradient * (clip_norm / norm)
        try:
            self._update(gradient, index, learning_rate)
        except np.linalg.LinAlgError:
            return math.nan
        return loss

    def arrays(self) -> Arrays:
        """The whole state between two batches, as live arrays."""
        optimizer = {f"optimizer.{name}": array for name, array in self._optimizer.arrays().items()}
        return {"weights": self.weights, "average": self.average, **optimizer}

    def _gradient(self, index: int) -> tuple[float, Samples]:
        batch, runner = self._batch_now, self.runner(self._as_played)
        chunk_index = index % runner.shape.chunks
        predicted = runner.forward(self.weights, batch, chunk_index)
        loss, slope = self._loss(predicted, batch.wet[:, runner.shape.span(chunk_index)], index)
        return loss, runner.backward(slope, batch, chunk_index)

    def _update(self, gradient: Samples, index: int, learning_rate: float) -> None:
        direction = self._optimizer.direction(gradient, index + 1)
        direction += self._problem.plan.weight_decay * (self.weights - self._anchor)
        self.weights -= learning_rate * direction
        self.average += (self.weights - self.average) / (1 + self._problem.recipe.optimizer.averaging * index)

    def _batch(self, number: int, done: float) -> Batch:
        problem, plan, training = self._problem, self._problem.plan, self._problem.recipe.training
        if problem.spec.kind == "wavenet" and training.splicing:
            lead = lead_samples(plan.shape.context, problem.parts.sample_rate, done, problem.warm_start)
            generator = np.random.default_rng([training.seed, number, 2])
            return spliced_batch(problem.parts.train, plan.shape, lead, problem.normalisation, generator)
        places = plan.epochs.places(number, plan.shape.batch)
        return cut_batch(problem.parts.train, places, plan.shape, problem.normalisation)

    def _wet_rms(self) -> float:
        """The level of the training part as the loss hears it."""
        problem = self._problem
        plain = problem.levels[0].wet_rms * problem.normalisation.wet.gain
        if problem.emphasis is None:
            return plain
        wet = np.concatenate([self._batch(number, 1.0).wet for number in range(_LEVEL_BATCHES)])
        gain = np.linalg.norm(fir_filtered(wet, problem.emphasis)) / max(float(np.linalg.norm(wet)), 1e-9)
        return plain * (float(gain) or 1.0)
