"""Take a filter off a signal, and weigh errors as the filter would."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.signal import minimum_phase, oaconvolve

from ampfit.analysis.fir import octave_smoothed
from ampfit.audio.signal import Samples

_NOTCH_FLOOR = 1e-2  # of the power in the octave around, so that a narrow notch is not filled with noise
_BAND_FLOOR = 1e-4  # of the mean power
_COLOUR_TAPS = 256


def deconvolved(signal: Samples, response: Samples) -> Samples:
    """What `response` must be fed to give `signal`, leaving out what it hardly passes. It looks ahead."""
    size = 4 * max(len(response), 1024)
    spectrum = rfft(response.astype(np.float64), size)
    power = np.abs(spectrum) ** 2
    inverse = spectrum.conj() / (power + _NOTCH_FLOOR * octave_smoothed(power) + _BAND_FLOOR * power.mean())
    centred = np.roll(irfft(inverse, size), size // 2).astype(np.float32)
    return np.array(oaconvolve(signal, centred)[size // 2 :][: len(signal)], np.float32)


def colour(response: Samples) -> Samples:
    """A short minimum-phase filter with the broad shape of `response`'s gain."""
    size = 4 * max(len(response), 1024)
    power = np.abs(rfft(response.astype(np.float64), size)) ** 2
    one_sided = irfft(np.sqrt(power + _BAND_FLOOR * power.mean()), size)[:_COLOUR_TAPS]
    symmetric = np.concatenate([one_sided[:0:-1], one_sided]) * np.bartlett(2 * _COLOUR_TAPS - 1)
    return np.asarray(minimum_phase(symmetric, half=False, n_fft=8192)[:_COLOUR_TAPS], np.float32)
