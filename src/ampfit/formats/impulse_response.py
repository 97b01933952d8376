"""Impulse responses as WAV files: reading them, and changing their rate or length."""

import math
from pathlib import Path

import numpy as np

from ampfit.audio.files import read_audio, read_info
from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.models.linear import linear_model
from ampfit.models.model import Model

MAX_SECONDS = 10
FADE_TAPS = 32
PASSBAND = 0.85  # of the lower Nyquist frequency: 18.7 kHz at 44.1 kHz
CORRECTED_TAPS = 256


def read_impulse_response(path: Path) -> Model:
    """The first channel, at the file's own level."""
    info = read_info(path)
    if info.seconds > MAX_SECONDS:
        raise FormatError(
            f"{path}: lasts {info.seconds:.0f} s, and an impulse response may last {MAX_SECONDS}. "
            "If it is a recording, check the order of the arguments: the model comes first."
        )
    samples, sample_rate = read_audio(path)
    if info.cut_short or not np.isfinite(samples).all() or not samples[:, 0].any():
        raise FormatError(
            f"{path}: the impulse response is cut off, damaged or silent. Download or export it again."
        )
    return linear_model(samples[:, 0], sample_rate)


def at_rate(response: Samples, from_rate: int, to_rate: int) -> Samples:
    """The causal filter at `to_rate` with the same gain and timing.

    An ordinary resampler rings before the first tap, and cutting that off colours the whole band. So the
    first taps are fitted by least squares, which moves the error to the edge of hearing.
    """
    if from_rate == to_rate:
        return response
    from scipy.linalg import solve_toeplitz

    step = math.gcd(from_rate, to_rate)
    periods = math.ceil(2 * (len(response) / from_rate + CORRECTED_TAPS / min(from_rate, to_rate)) * step)
    size = periods * to_rate // step  # both transforms then have their bins at the same frequencies
    wanted = np.fft.rfft(response.astype(np.float64), periods * from_rate // step)
    wanted = np.pad(wanted, (0, size))[: size // 2 + 1]
    position = np.fft.rfftfreq(size, 1 / to_rate) / (min(from_rate, to_rate) / 2)
    wanted *= np.cos(np.pi / 2 * np.clip((position - PASSBAND) / (1 - PASSBAND), 0, 1)) ** 2
    taps = np.fft.irfft(wanted, size)[: math.ceil(len(response) * to_rate / from_rate) + FADE_TAPS]

    weight = np.where(position < PASSBAND, 1.0, 1e-3)
    fitted = min(CORRECTED_TAPS, len(taps))
    error = np.fft.irfft(weight * (wanted - np.fft.rfft(taps, size)), size)
    taps[:fitted] += solve_toeplitz(np.fft.irfft(weight, size)[:fitted], error[:fitted])
    return taps.astype(np.float32)


def at_length(response: Samples, taps: int) -> Samples:
    """Padded with zeros, or cut with a short fade."""
    if len(response) <= taps:
        return np.pad(response, (0, taps - len(response)))
    cut = response[:taps].copy()
    cut[-FADE_TAPS:] *= np.cos(np.pi / 2 * np.arange(1, FADE_TAPS + 1) / (FADE_TAPS + 1)) ** 2
    return cut
