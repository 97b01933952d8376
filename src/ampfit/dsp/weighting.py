"""Weighting by frequency, as causal FIR taps for losses and metrics, and loudness after ITU-R BS.1770."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.config.training import Weighting
from ampfit.dsp.filters import fir_filtered, minimum_phase

PRE_EMPHASIS = 0.95  # Damskagg et al. 2019
_LOW_PASS = (1.0, 0.85)  # Wright and Valimaki 2020
_A_POLES_HZ = (20.598997, 107.65265, 737.86223, 12194.217)  # IEC 61672-1
_A_SECONDS = 0.04

SILENCE_LUFS = -70.0  # the standard's absolute gate
_GATING_SECONDS = 0.4


def weighting_taps(weighting: Weighting, sample_rate: int, pre_emphasis: float = PRE_EMPHASIS) -> Samples:
    """The filter's impulse response."""
    if weighting == "pre_emphasis":
        return np.array([1.0, -pre_emphasis], np.float32)
    taps = _a_weighting_taps(sample_rate)
    return (taps if weighting == "a_weighting" else np.convolve(taps, _LOW_PASS)).astype(np.float32)


def weighted(
    samples: Samples, weighting: Weighting, sample_rate: int, pre_emphasis: float = PRE_EMPHASIS
) -> Samples:
    return fir_filtered(samples, weighting_taps(weighting, sample_rate, pre_emphasis))


def a_weighting_gain(frequencies_hz: NDArray[np.float64]) -> NDArray[np.float64]:
    """The standard's amplitude response, which is 1 at 1 kHz."""

    def response(hz: NDArray[np.float64]) -> NDArray[np.float64]:
        low, second, third, high = (hz**2 + pole**2 for pole in _A_POLES_HZ)
        return np.asarray(hz**4 / (low * np.sqrt(second * third) * high))

    return response(frequencies_hz) / response(np.array(1000.0))


@cache
def _a_weighting_taps(sample_rate: int) -> NDArray[np.float64]:
    """Minimum phase. A bilinear design would be 8 dB low at 16 kHz."""
    size = 1 << int(sample_rate).bit_length()
    gain = a_weighting_gain(np.asarray(np.fft.rfftfreq(size, 1 / sample_rate), np.float64))
    return np.fft.irfft(minimum_phase(np.log(np.maximum(gain, 1e-4))))[: round(_A_SECONDS * sample_rate)]


def loudness_lufs(samples: Samples, sample_rate: int) -> float:
    """Of a mono signal. Never under `SILENCE_LUFS`; a signal shorter than one gating block is repeated."""
    import pyloudnorm  # brings in scipy.signal

    block = math.ceil(_GATING_SECONDS * sample_rate) + 1
    signal = np.resize(samples, block) if len(samples) < block else samples
    loudness = pyloudnorm.Meter(sample_rate).integrated_loudness(signal)
    return max(float(loudness), SILENCE_LUFS)
