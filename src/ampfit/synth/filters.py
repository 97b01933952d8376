"""Causal building blocks: equaliser sections, oversampled circuits and feedback delays."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from ampfit.audio.signal import Samples
from ampfit.dsp import filters
from ampfit.dsp.filters import Band, Sections

Wave = NDArray[np.float64]
Stage = Sections | Callable[[Wave], Wave]

OVERSAMPLING = 4
_BLOCK_SAMPLES = 16_384


def amplitude(decibels: float) -> float:
    return float(10 ** (decibels / 20))


def butterworth(band: Band, order: int, hz: float, sample_rate: int) -> Sections:
    """At a low sample rate the corner moves down, as in `peak` and `shelf`."""
    return filters.butterworth(band, order, min(hz, 0.45 * sample_rate), sample_rate)


def peak(hz: float, gain_db: float, quality: float, sample_rate: int) -> Sections:
    root = amplitude(gain_db / 2)
    return _digital([1, root / quality, 1], [1, 1 / (root * quality), 1], hz, sample_rate)


def shelf(hz: float, low_db: float, high_db: float, sample_rate: int) -> Sections:
    return _digital([0, amplitude(high_db), amplitude(low_db)], [0, 1, 1], hz, sample_rate)


def _digital(numerator: list[float], denominator: list[float], hz: float, sample_rate: int) -> Sections:
    """The bilinear transform of a prototype whose corner, at 1 rad/s, moves to `hz`."""
    warp = np.tan(np.pi * min(hz / sample_rate, 0.45))
    return np.asarray(signal.tf2sos(*signal.bilinear(numerator, denominator, fs=0.5 / warp)))


def run_stages(dry: Wave, stages: Sequence[Stage], oversampling: int = 1) -> Wave:
    """Play through filters and memoryless curves, designed for `oversampling` times the rate of `dry`.

    The rate changes through minimum-phase filters, so nothing comes out before it went in.
    """
    if oversampling > 1:
        guard = signal.cheby2(8, 60, 1.15 / oversampling, output="sos")
        stages = [guard, *stages, guard]
    states = [np.zeros((0 if callable(stage) else len(stage), 2)) for stage in stages]
    wet = np.empty(len(dry))
    for start in range(0, len(dry), _BLOCK_SAMPLES):
        piece = dry[start : start + _BLOCK_SAMPLES]
        block = np.zeros(len(piece) * oversampling)
        block[::oversampling] = piece * oversampling
        for index, stage in enumerate(stages):
            if callable(stage):
                block = stage(block)
            else:
                block[::61] += 1e-100  # keeps silence from decaying into slow denormal numbers
                block, states[index] = signal.sosfilt(stage, block, zi=states[index])
        wet[start : start + len(piece)] = block[oversampling - 1 :: oversampling]
    return wet


def recirculate(
    dry: Wave, delay_samples: int, taps: Sequence[float] | Wave, curve: Callable[[Wave], Wave] | None = None
) -> Wave:
    """y[n] = x[n] + curve(sum of taps[k] y[n - delay - k]), one whole trip round the loop at a time."""
    kernel = np.array(taps, dtype=np.float64)[::-1].copy()
    history = delay_samples + len(kernel) - 1
    wet = np.concatenate([np.zeros(history), dry, np.zeros(delay_samples)])
    for start in range(history, history + len(dry), delay_samples):
        returned = np.correlate(wet[start - history : start], kernel)
        wet[start : start + delay_samples] += curve(returned) if curve else returned
    return wet[history : history + len(dry)]


def delayed(dry: Wave, delay_samples: int) -> Wave:
    """Later, or earlier if negative, at the same length."""
    shift = min(abs(delay_samples), len(dry))
    if delay_samples >= 0:
        return np.pad(dry[: len(dry) - shift], (shift, 0))
    return np.pad(dry[shift:], (0, shift))


def fitted(wave: Wave, length: int) -> Wave:
    """Cut, or padded with silence."""
    return np.pad(wave[:length], (0, max(0, length - len(wave))))


def fade_out(wave: Wave | Samples, length: int) -> None:
    """Take the last `length` samples smoothly to zero, in place."""
    length = min(length, len(wave))
    wave[len(wave) - length :] *= np.sin(np.linspace(np.pi / 2, 0, length, dtype=np.float32)) ** 2
