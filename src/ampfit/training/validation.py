"""Scoring a network on the validation part of a capture, while it trains and afterwards."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ampfit.audio.parts import Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.training import LossSettings
from ampfit.dsp.weighting import weighted
from ampfit.evaluation.metrics import energy, energy_ratio, esr
from ampfit.models.engine import play_part
from ampfit.models.model import Model
from ampfit.training.batches import Batch, Runner, Runners, Shape, cut_batch, evenly_spread, tile
from ampfit.training.loop import Finishing, Validation
from ampfit.training.setup import Setup

FINISH_FROM = 0.5
MATERIAL_RATIO = 1.03
_MOST_SECONDS = 16.0
_OVERFLOWED_ESR = 1e6
_DIVERGED_POWER = 1e4  # of the error, in units of the wet signal's power
# Far longer than a training window, so that a state which drifts is noticed.
_RECURRENT_SHAPE = Shape(batch=8, context=4096, chunk=1024, chunks=24, carried=True)


def validation_esr(model: Model, parts: Parts) -> float:
    return esr(joined_wet(parts.validation), play_part(model, parts.validation, parts.sample_rate))


def weighted_validation_esr(parts: Parts, loss: LossSettings, model: Model) -> float:
    rate = parts.sample_rate
    signals = joined_wet(parts.validation), play_part(model, parts.validation, rate)
    return esr(*(weighted(signal, loss.weighting, rate, loss.pre_emphasis) for signal in signals))


def validation_for(setup: Setup, runner: Runners, metric: Callable[[Model], float] | None) -> Validation:
    """`metric`, if given, scores a candidate in place of the validation part."""
    windows, (train, validation) = _ValidationWindows(setup, runner), setup.levels
    # A nearly silent validation part can have any ESR, with nothing wrong.
    diverged_above = _DIVERGED_POWER / min(1, validation.wet_rms / train.wet_rms) ** 2
    plain = Validation("ESR", windows.esr, windows.cost_in_steps, diverged_above)
    choice = setup.recipe.training.player_activations
    if metric:
        return replace(plain, error=lambda weights: metric(setup.model(weights)))
    if choice == "never" or not setup.spec.is_approximated:
        return plain

    def is_due(weights: Samples, exact: float, done: float) -> bool:
        return min(FINISH_FROM, setup.budget.held_out_until) <= done < 1 and (
            choice == "always"
            or (setup.spec.plays_in_nam and windows.esr_as_played(weights) > MATERIAL_RATIO * exact)
        )

    what = "the approximate activations of NAM's plugin"
    return replace(plain, finishing=Finishing(what, is_due, windows.esr_as_played))


class _ValidationWindows:
    """Plays the validation part through the training passes; on a long part, evenly spread windows of it."""

    def __init__(self, setup: Setup, runner: Runners) -> None:
        part, shape = setup.parts.validation, setup.shape
        if shape.carried:
            longest = math.ceil(max(len(segment.wet) for segment in part) / _RECURRENT_SHAPE.chunk)
            shape = replace(_RECURRENT_SHAPE, chunks=min(longest, _RECURRENT_SHAPE.chunks))
        self._setup, self._shape = setup, shape
        self._runner = cache(lambda as_played: runner(shape, as_played))

        most = shape.batch * math.ceil(_MOST_SECONDS * setup.parts.sample_rate / (shape.batch * shape.window))
        places = evenly_spread(tile(part, shape.window), most)
        self._places = [places[start : start + shape.batch] for start in range(0, len(places), shape.batch)]
        self._energy = sum(
            energy(part[index].wet[start : start + length]) for index, start, length in places.tolist()
        )
        # A forward pass costs about a third of a training step.
        samples = len(self._places) * shape.batch * shape.window
        self.cost_in_steps = samples / (3 * setup.shape.batch * setup.shape.chunk)

    def esr_as_played(self, weights: Samples) -> float:
        """Finite, although the plugin's sigmoid can exceed 1 and so let an LSTM's cell overflow."""
        error = self.esr(weights, as_played=True)
        return error if math.isfinite(error) else _OVERFLOWED_ESR

    def esr(self, weights: Samples, as_played: bool = False) -> float:
        setup, runner, error = self._setup, self._runner(as_played), 0.0
        for places in self._places:
            batch = cut_batch(setup.parts.validation, places, self._shape, setup.normalisation)
            error += sum(_error_energy(runner, weights, batch, index) for index in range(self._shape.chunks))
        return energy_ratio(error / setup.normalisation.wet.gain**2, self._energy)


def _error_energy(runner: Runner, weights: Samples, batch: Batch, chunk_index: int) -> float:
    played, span = runner.play(weights, batch, chunk_index), runner.shape.span(chunk_index)
    error = (played if batch.scored is None else played * batch.scored[:, span]) - batch.wet[:, span]
    return float(np.vdot(error, error))
