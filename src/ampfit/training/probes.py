"""Probes: inputs that no recording holds (silence, hot input, tones), with bounds on the right output.

Probes take the place of one training window in eight. They need no target, since each only penalises a fault:
sound on silence, a peak over the device's ceiling, or energy between a tone's harmonics.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ampfit.audio.parts import Part
from ampfit.audio.signal import Samples
from ampfit.config.training import LossSettings
from ampfit.training.batches import Batch, Normalisation, Probes, Shape, cut_batch, spread_places
from ampfit.training.limits import DeviceLimits

ROWS_PER_PROBE = 8
BOOST_DB = (6.0, 20.0)
TONE_HZ = (800.0, 6500.0)
_SHORTEST_TONE_SAMPLES = 32
_HOT_EXCERPT_SAMPLES = 1024
_TAIL_SECONDS = 0.15  # that a device may ring for


@dataclass(frozen=True)
class _Probe:
    """In the recording's units. The output must stay from `low` to `high`, in the bins of `bin_mask`."""

    dry: Samples
    low: Samples | float
    high: Samples | float
    bin_mask: Samples | float = 1.0


class Prober:
    """Like a batch, a probe depends on its number and the seed alone. `part` is all of one setting."""

    def __init__(
        self,
        part: Part,
        sample_rate: int,
        shape: Shape,
        normalisation: Normalisation,
        limits: DeviceLimits,
        loss: LossSettings,
    ) -> None:
        self._part, self._rate, self._shape = part, sample_rate, shape
        self._normalisation, self._limits = normalisation, limits
        hot = self._linear if limits.linear_error is not None else self._saturated
        knows_hot = limits.linear_error is not None or limits.growth is not None
        tone = (loss.aliasing * (shape.chunk >= _SHORTEST_TONE_SAMPLES), self._tone)
        boost = (loss.hot_input * knows_hot, hot)
        turns = [tone, boost, tone, (loss.silence, self._silence)]
        self._turns: Sequence[tuple[float, Callable[[np.random.Generator], _Probe]]] = turns

    def added_to(self, batch: Batch, number: int, seed: int) -> Batch:
        shape, (dry_units, wet_units) = self._shape, (self._normalisation.dry, self._normalisation.wet)
        first, stop = (each * shape.batch // ROWS_PER_PROBE for each in (number, number + 1))
        turns = [(count, *self._turns[count % len(self._turns)]) for count in range(first, stop)]
        turns = [turn for turn in turns if turn[1]]
        if not turns:
            return batch
        dry, wet, rows = batch.dry.copy(), batch.wet.copy(), len(turns)
        scored = np.ones_like(wet) if batch.scored is None else batch.scored.copy()
        wet[:rows] = scored[:rows] = 0
        low, high = np.zeros((2, rows, shape.window), np.float32)
        bin_mask = np.zeros((rows, shape.chunk // 2 + 1), np.float32)
        for row, (count, _, make) in enumerate(turns):
            probe = make(np.random.default_rng([seed, count, 3]))
            dry[row], low[row], high[row] = dry_units(probe.dry), probe.low, probe.high
            bin_mask[row] = probe.bin_mask
        # A weight then means the same at any size of batch.
        weights = np.array([weight * ROWS_PER_PROBE / shape.batch for _, weight, _ in turns], np.float32)
        probes = Probes(wet_units(low), wet_units(high), bin_mask, weights)
        own = self._normalisation.inputs([self._part[0].setting], rows)
        knobs = None if own is None or batch.knobs is None else np.vstack([own, batch.knobs[rows:]])
        return Batch(dry, wet, scored, probes, knobs)

    def _silence(self, generator: np.random.Generator) -> _Probe:
        """A network with state must also come back to rest after playing, where it could ring for ever."""
        shape, idle = self._shape, self._limits.idle
        dry, slack = np.zeros(shape.context + shape.window, np.float32), np.zeros(shape.window, np.float32)
        tail = round(_TAIL_SECONDS * self._rate)
        if shape.carried and shape.context and tail < shape.window and generator.random() < 0.5:
            dry[: shape.context] = self._excerpts(1, 0, shape.context, generator).dry[0] * _boost(generator)
            slack[:tail] = np.inf
        return _Probe(dry, idle - slack, idle + slack)

    def _saturated(self, generator: np.random.Generator) -> _Probe:
        limits, length = self._limits, self._shape.context + self._shape.window
        count = math.ceil(length / _HOT_EXCERPT_SAMPLES)
        excerpts = self._excerpts(count, 0, _HOT_EXCERPT_SAMPLES, generator).dry
        dry = excerpts.ravel()[:length] * _boost(generator)
        over = max(1.0, float(np.abs(dry).max()) / limits.dry_peak)
        ceiling = limits.wet_peak * over ** (limits.growth or 0.0)
        return _Probe(dry, limits.idle - ceiling, limits.idle + ceiling)

    def _linear(self, generator: np.random.Generator) -> _Probe:
        shape, limits, gain = self._shape, self._limits, _boost(generator)
        excerpt = self._excerpts(1, shape.context, shape.window, generator)
        wet = limits.idle + gain * (excerpt.wet[0] - limits.idle)
        slack = np.full(shape.window, 3 * gain * (limits.linear_error or 0.0), np.float32)
        if excerpt.scored is not None:
            slack[excerpt.scored[0] == 0] = np.inf
        return _Probe(gain * excerpt.dry[0], wet - slack, wet + slack)

    def _tone(self, generator: np.random.Generator) -> _Probe:
        """It repeats with every chunk, so each harmonic and each alias has a bin to itself."""
        shape, limits = self._shape, self._limits
        hertz = log_uniform(generator, *TONE_HZ) * min(1.0, self._rate / 44100)
        cycles = max(2, round(hertz * shape.chunk / self._rate))
        while math.gcd(cycles, shape.chunk) > 1:
            cycles += 1
        phase = 2 * np.pi * cycles / shape.chunk * np.arange(shape.context + shape.window)
        dry = log_uniform(generator, limits.dry_rms / 2, limits.dry_peak) * np.sin(phase)
        between = np.arange(shape.chunk // 2 + 1) % cycles > 0
        return _Probe(dry.astype(np.float32), limits.idle, limits.idle, between.astype(np.float32))

    def _excerpts(self, count: int, context: int, length: int, generator: np.random.Generator) -> Batch:
        places = spread_places(self._part, count, length, generator)
        return cut_batch(self._part, places, Shape(count, context, length), Normalisation())


def log_uniform(generator: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** generator.random())


def _boost(generator: np.random.Generator) -> float:
    return float(10 ** (generator.uniform(*BOOST_DB) / 20))
