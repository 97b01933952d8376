"""A model's frequency response at a low level, and its response to a tone at rising levels."""

import math
from dataclasses import dataclass

import numpy as np

from ampfit.audio.parts import Parts
from ampfit.dsp.stft import hann
from ampfit.evaluation.metrics import ENERGY_FLOOR, Floats
from ampfit.models.engine import play
from ampfit.models.model import Model

SWEEP_LEVELS_DB = np.arange(-60, 1, 4)  # from the peak of what the model is fed
_FAINT_DB = -66

_BLOCK_SECONDS = 0.05  # tones are at multiples of 20 Hz, so that a block holds whole periods
_PERIOD_SECONDS = 0.2
_MOST_SETTLING_PERIODS = 5
_RESPONSE_HZ = np.geomspace(30, 16_000, 100)


@dataclass(frozen=True)
class LevelSweep:
    """The output at each step of `SWEEP_LEVELS_DB`. Peaks are from the output at rest, and levels are RMS."""

    highs: Floats
    lows: Floats
    fundamental_dbfs: Floats
    level_dbfs: Floats
    distortion: Floats  # the harmonics' share of the output's amplitude


def decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, ENERGY_FLOOR)))


def stored(values: Floats) -> list[float | None]:
    """Short, for JSON. None marks what was not measured."""
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in values]


def dry_peak(parts: Parts) -> float:
    return max(float(np.abs(segment.dry).max(initial=0)) for segment in parts.train) or 1.0


def sweep_amplitudes(peak: float) -> Floats:
    return np.asarray(peak * 10 ** (SWEEP_LEVELS_DB / 20))


def level_sweep(model: Model, peak: float, tone_hz: float) -> LevelSweep:
    """Each step has a block to settle in, and one that is measured."""
    size, cycles = round(_BLOCK_SECONDS * model.sample_rate), round(tone_hz * _BLOCK_SECONDS)
    tone = np.sin(2 * np.pi * cycles * np.arange(2 * size) / size)
    dry = np.outer([0, *sweep_amplitudes(peak)], tone).astype(np.float32)
    out = play(model, dry.ravel()).reshape(dry.shape)[:, size:].astype(np.float64)
    out, window = out[1:] - out[0].mean(), hann(size, dtype=np.float64)
    power = 2 * np.abs(np.fft.rfft(out * window)[:, cycles::cycles] / window.sum()) ** 2
    total = np.maximum(power.sum(axis=1), ENERGY_FLOOR)
    distortion = np.sqrt(power[:, 1:].sum(axis=1) / total)
    return LevelSweep(out.max(axis=1), out.min(axis=1), decibels(power[:, 0]), decibels(total), distortion)


def small_signal(model: Model, peak: float) -> tuple[Floats, Floats]:
    """Frequencies, and the gain in dB at each, from a faint periodic noise."""
    rate = model.sample_rate
    size = round(_PERIOD_SECONDS * rate)
    bins = np.unique(np.round(_RESPONSE_HZ[rate * 0.45 > _RESPONSE_HZ] * size / rate).astype(int))
    spectrum = np.zeros(size // 2 + 1, complex)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bins)))
    period = np.fft.irfft(spectrum, size)
    scale = peak * 10 ** (_FAINT_DB / 20) / np.abs(period).max()
    periods = 1 + min(math.ceil(model.spec.memory_samples(rate) / size), _MOST_SETTLING_PERIODS)
    out = play(model, np.tile(scale * period, periods).astype(np.float32))[-size:].astype(np.float64)
    return bins * rate / size, decibels(np.abs(np.fft.rfft(out)[bins] / scale) ** 2)
