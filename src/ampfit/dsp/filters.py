"""Applying FIR filters and fades, designing low- and high-passes, and minimum phase.

scipy.signal is slow to import, so only the functions that need it do.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples

Band = Literal["lowpass", "highpass"]
Sections = NDArray[np.float64]  # SciPy's second-order sections

_BLACKMAN_HALF_POWER_BINS = 0.822  # where the window's spectrum is 3 dB down
_FADE_SECONDS = 0.01
_NEGLIGIBLE_TAP = 1e-6  # of the largest


def faded(clip: Samples, sample_rate: int) -> Samples:
    from_edge = np.minimum(np.arange(len(clip)), np.arange(len(clip))[::-1])
    return np.asarray(clip * np.minimum(1, from_edge / (_FADE_SECONDS * sample_rate)), np.float32)


def fir_filtered(samples: Samples, taps: Samples) -> Samples:
    """Filter along the last axis, starting from silence and keeping the length."""
    length = samples.shape[-1]
    if len(taps) > 4 and length:
        from scipy.signal import oaconvolve

        kernel = taps[:length].reshape((1,) * (samples.ndim - 1) + (-1,))
        return np.asarray(oaconvolve(samples, kernel, axes=-1)[..., :length], np.float32)
    out: Samples = samples * taps[0]
    for delay in range(1, len(taps)):
        out[..., delay:] += taps[delay] * samples[..., :-delay]
    return out


def butterworth(band: Band, order: int, hz: float, sample_rate: int) -> Sections:
    from scipy.signal import butter

    return np.asarray(butter(order, hz, band, fs=sample_rate, output="sos"))


def butterworth_taps(band: Band, order: int, hz: float, sample_rate: int) -> Samples:
    """The impulse response, until it has died away, so that it plays and exports like any linear model."""
    from scipy.signal import sosfilt, unit_impulse

    response = sosfilt(butterworth(band, order, hz, sample_rate), unit_impulse(sample_rate))
    audible = np.flatnonzero(np.abs(response) > _NEGLIGIBLE_TAP * np.abs(response).max())
    return np.asarray(response[: audible[-1] + 1], np.float32)


def blackman_low_pass(hz: float, sample_rate: int) -> Samples:
    """The window itself as a filter, 3 dB down at `hz`."""
    span = round(_BLACKMAN_HALF_POWER_BINS * sample_rate / hz)
    window = np.blackman(span + 1)[1:-1]  # its ends are zero, and would only delay
    return np.asarray(window / window.sum(), np.float32)


def kaiser_low_pass(hz: float, sample_rate: int, half_taps: int, beta: float) -> Samples:
    """A linear-phase windowed sinc of `2 * half_taps + 1` taps, 6 dB down at `hz`."""
    band = 2 * hz / sample_rate
    sinc = band * np.sinc(band * np.arange(-half_taps, half_taps + 1))
    return np.asarray(sinc * np.kaiser(len(sinc), beta), np.float32)


def minimum_phase(log_gain: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The spectrum of the minimum-phase filter with this natural log of its gain, by folding the cepstrum.

    Both run from 0 Hz to the Nyquist frequency, as `rfft` gives them for an even length.
    """
    cepstrum = np.fft.irfft(log_gain)
    cepstrum[1 : len(log_gain) - 1] *= 2
    cepstrum[len(log_gain) :] = 0
    return np.asarray(np.exp(np.fft.rfft(cepstrum)))
