"""Designed filters as FIR taps, so that they play, save and export like any linear model."""

from typing import Literal

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.networks import InputFilterSettings
from ampfit.errors import ConfigError

_BLACKMAN_HALF_POWER_BINS = 0.822  # where the window's spectrum is 3 dB down
_NEGLIGIBLE_TAP = 1e-6  # of the largest


def input_filter_taps(settings: InputFilterSettings, sample_rate: int) -> Samples:
    check_below_nyquist("model.input_filter.cutoff_hz", settings.cutoff_hz, sample_rate)
    if settings.kind == "butterworth":
        return butterworth_taps("lowpass", settings.order, settings.cutoff_hz, sample_rate)
    span = round(_BLACKMAN_HALF_POWER_BINS * sample_rate / settings.cutoff_hz)
    window = np.blackman(span + 1)[1:-1]  # its ends are zero, and would only delay
    return np.asarray(window / window.sum(), np.float32)


def butterworth_taps(
    kind: Literal["lowpass", "highpass"], order: int, hz: float, sample_rate: int
) -> Samples:
    """The impulse response, until it has died away."""
    from scipy.signal import butter, sosfilt, unit_impulse

    response = sosfilt(butter(order, hz, kind, fs=sample_rate, output="sos"), unit_impulse(sample_rate))
    audible = np.flatnonzero(np.abs(response) > _NEGLIGIBLE_TAP * np.abs(response).max())
    return np.asarray(response[: audible[-1] + 1], np.float32)


def check_below_nyquist(key: str, hz: float, sample_rate: int) -> None:
    if hz >= sample_rate / 2:
        raise ConfigError(
            f"{key} is {hz:g}, but a capture at {sample_rate} Hz ends at {sample_rate / 2:g} Hz. Lower it."
        )
