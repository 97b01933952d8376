"""The validation ESR during training, at a cost that does not grow with the capture."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.evaluation.metrics import energy, energy_ratio
from ampfit.training.backend import Backend
from ampfit.training.problem import Problem
from ampfit.training.runner import Runner
from ampfit.training.windows import Batch, Shape, cut_batch, tile

_MOST_SECONDS = 16.0
_OVERFLOWED_ESR = 1e6
# Far longer than a training window, so that a state which drifts is noticed.
_RECURRENT_SHAPE = Shape(batch=8, context=4096, chunk=1024, chunks=24)


class Validation:
    """Plays the validation part through the training passes; on a long part, evenly spread windows of it."""

    def __init__(self, problem: Problem, backend: Backend, training_runner: Callable[[bool], Runner]) -> None:
        self._problem = problem
        part = problem.parts.validation
        if problem.spec.kind == "wavenet":
            self._shape, self._runner = problem.plan.shape, training_runner
        else:
            # Its own passes, because the training passes are in the middle of a window.
            longest = math.ceil(max(len(segment.wet) for segment in part) / _RECURRENT_SHAPE.chunk)
            self._shape = replace(_RECURRENT_SHAPE, chunks=min(longest, _RECURRENT_SHAPE.chunks))
            self._runner = cache(lambda as_played: backend.runner(problem.spec, self._shape, as_played))
        shape = self._shape
        places = tile(part, shape.window)
        most = shape.batch * math.ceil(
            _MOST_SECONDS * problem.parts.sample_rate / (shape.batch * shape.window)
        )
        places = places[np.linspace(0, len(places) - 1, min(most, len(places))).round().astype(int)]
        self._places = [places[start : start + shape.batch] for start in range(0, len(places), shape.batch)]
        self._energy = sum(
            energy(part[index].wet[start : start + length]) for index, start, length in places.tolist()
        )

    @property
    def cost_in_steps(self) -> float:
        """A forward pass costs about a third of a step."""
        training = self._problem.plan.shape
        return (
            len(self._places) * self._shape.batch * self._shape.window / (3 * training.batch * training.chunk)
        )

    def esr(self, weights: Samples) -> float:
        return self._esr(weights, as_played=False)

    def esr_as_played(self, weights: Samples) -> float:
        """Finite, although the plugin's sigmoid can exceed 1 and so let an LSTM's cell overflow."""
        esr = self._esr(weights, as_played=True)
        return esr if math.isfinite(esr) else _OVERFLOWED_ESR

    def _esr(self, weights: Samples, as_played: bool) -> float:
        problem, runner = self._problem, self._runner(as_played)
        batches = (
            cut_batch(problem.parts.validation, places, self._shape, problem.normalisation)
            for places in self._places
        )
        error = sum(_error_energy(runner, weights, batch) for batch in batches)
        return energy_ratio(error / problem.normalisation.wet.gain**2, self._energy)


def _error_energy(runner: Runner, weights: Samples, batch: Batch) -> float:
    shape = runner.shape
    errors = (
        runner.forward(weights, batch, index) - batch.wet[:, shape.span(index)]
        for index in range(shape.chunks)
    )
    return sum(float(np.vdot(error, error)) for error in errors)
