"""Instruments made of sines: frequency modulation (Máspero et al. 2019, section 5) and added partials."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from ampfit.audio.signal import Samples
from ampfit.config.synth import Partial
from ampfit.synth.filters import Wave, amplitude

# Something like an electric piano: the higher a partial, the sooner it fades.
DEFAULT_PARTIALS = tuple(
    Partial(
        ratio=number, level_db=-5 * (number - 1), attack_ms=5, decay_ms=600 / number, sustain=0.3 / number
    )
    for number in range(1, 9)
)


def clarinet(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    """Carrier and modulator at 3:2, which leaves only odd harmonics."""
    loudness = 1 - _decay(length, 0.02 * sample_rate)
    return _modulated(hz / sample_rate, 3, 2, loudness, 3.5 - (2 - 0.5 * velocity) * loudness)


def bell(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    fading = _decay(length, 0.6 * sample_rate)
    loudness = fading * (1 - _decay(length, 0.001 * sample_rate))
    return _modulated(hz / sample_rate, 2, 1, loudness, 1 + 7 * velocity * fading)


def trombone(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    """The index follows the loudness, which overshoots: brass brightens as it swells."""
    loudness = (1 - _decay(length, 0.03 * sample_rate)) * (0.75 + 0.6 * _decay(length, 0.1 * sample_rate))
    return _modulated(hz / sample_rate, 1, 1, loudness, (2 + 3 * velocity) * loudness)


def additive(
    partials: Sequence[Partial], hz: float, velocity: float, length: int, sample_rate: int, random: Generator
) -> Wave:
    """Partials beyond half the sample rate are left out."""
    cycles = np.arange(length) * (hz / sample_rate)
    milliseconds = np.arange(1, length + 1, dtype=np.float32) * np.float32(1000 / sample_rate)
    wave = np.zeros(length, np.float32)
    for partial in partials:
        if partial.ratio * hz < sample_rate / 2:
            rise = np.minimum(milliseconds / max(partial.attack_ms, 1e-6), 1)
            fall = np.exp(np.clip((partial.attack_ms - milliseconds) / max(partial.decay_ms, 1e-6), -40, 0))
            envelope = rise * (partial.sustain + (1 - partial.sustain) * fall)
            wave += amplitude(partial.level_db) * envelope * np.sin(_radians(partial.ratio * cycles))
    return wave.astype(np.float64)


def _modulated(
    cycles_a_sample: float, carrier: int, modulator: int, loudness: Samples, index: Samples
) -> Wave:
    """A sin(carrier + I sin(modulator)). High notes get a lower index, so that sidebands do not alias."""
    sidebands = (0.5 / cycles_a_sample - carrier) / modulator
    index = np.minimum(index, max(sidebands - 3, sidebands / 4, 0) * 0.8)
    phase = _radians(np.arange(len(loudness), dtype=np.float64) * cycles_a_sample)
    return np.asarray(loudness * np.sin(carrier * phase + index * np.sin(modulator * phase)), np.float64)


def _radians(cycles: Wave) -> Samples:
    """Wrapped first, because single-precision sines are much faster but cannot count many cycles."""
    return np.asarray(2 * np.pi * (cycles - np.floor(cycles)), np.float32)


def _decay(length: int, time_constant_samples: float) -> Samples:
    return np.asarray(np.exp(np.maximum(np.arange(length, dtype=np.float32) / -time_constant_samples, -40)))
