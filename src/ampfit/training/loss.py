"""The loss and its gradient, written by hand so that the fused path needs no autograd.

Signals are (batch, samples). Each term returns its value and its gradient with respect to the prediction.
"""

import math
from collections.abc import Iterator

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.training import LossSettings
from ampfit.dsp.filters import fir_filtered
from ampfit.dsp.weighting import weighting_taps
from ampfit.training.stft_loss import multi_resolution_stft

Term = tuple[float, Samples]

# A batch counts as at least this share of the training part's power, so that silence cannot blow it up.
POWER_FLOOR = 0.1
_TYPICAL_HZ = 440.0


class Loss:
    """Every term hears the signals through the filter `emphasis`, if any, and then divided by `wet_rms`."""

    def __init__(
        self, settings: LossSettings, sample_rate: int, wet_rms: float, emphasis: Samples | None = None
    ) -> None:
        self._settings = settings
        self._emphasis = (np.ones(1, np.float32) if emphasis is None else emphasis) / np.float32(wet_rms)
        self._taps = weighting_taps(settings.weighting, sample_rate, settings.pre_emphasis)
        phases = np.exp(-2j * np.pi * _TYPICAL_HZ / sample_rate * np.arange(len(self._taps)))
        self._weighted_floor = POWER_FLOOR * float(abs(self._taps @ phases)) ** 2

    def __call__(self, predicted: Samples, wet: Samples, step: int = 0) -> Term:
        total, gradient = 0.0, np.zeros(wet.shape, np.float32)
        predicted, wet = fir_filtered(predicted, self._emphasis), fir_filtered(wet, self._emphasis)
        for weight, (value, slope) in self._terms(predicted, wet, step):
            total += weight * value
            gradient += weight * slope
        return total, np.ascontiguousarray(_filtered_backwards(gradient, self._emphasis))

    def _terms(self, predicted: Samples, wet: Samples, step: int) -> Iterator[tuple[float, Term]]:
        settings, error = self._settings, predicted - wet
        if settings.esr:
            yield settings.esr, esr(error, wet, POWER_FLOOR)
        if settings.weighted_esr:
            yield settings.weighted_esr, weighted_esr(error, wet, self._taps, self._weighted_floor)
        if settings.mse:
            yield settings.mse, mse(error)
        if settings.dc:
            yield settings.dc, dc(error, wet, POWER_FLOOR)
        if settings.log_cosh:
            yield settings.log_cosh, log_cosh(error)
        if settings.stft:
            yield settings.stft, multi_resolution_stft(predicted, wet, POWER_FLOOR, step)


def mse(error: Samples) -> Term:
    return _power(error), error * np.float32(2 / error.size)


def esr(error: Samples, wet: Samples, power_floor: float) -> Term:
    """Error-to-signal ratio, pooled over the batch (Wright et al. 2019)."""
    power = max(_power(wet), power_floor)
    return _power(error) / power, error * np.float32(2 / (error.size * power))


def weighted_esr(error: Samples, wet: Samples, taps: Samples, power_floor: float) -> Term:
    value, slope = esr(fir_filtered(error, taps), fir_filtered(wet, taps), power_floor)
    return value, _filtered_backwards(slope, taps)


def dc(error: Samples, wet: Samples, power_floor: float) -> Term:
    """Each window's mean error, squared, over the batch's power (Wright et al. 2019)."""
    value, slope = esr(error.mean(axis=1, keepdims=True), wet, power_floor)
    return value, np.broadcast_to(slope / np.float32(error.shape[1]), error.shape)


def log_cosh(error: Samples) -> Term:
    """Squared for small errors and absolute for large ones, in a form that cannot overflow."""
    size = np.abs(error, dtype=np.float64)
    value = np.mean(size + np.log1p(np.exp(-2 * size))) - math.log(2)
    return float(value), np.asarray(np.tanh(error) / error.size, np.float32)


def _power(signal: Samples) -> float:
    return float(np.vdot(signal, signal)) / signal.size


def _filtered_backwards(slope: Samples, taps: Samples) -> Samples:
    """A filter's adjoint is the same filter, backwards in time."""
    return fir_filtered(slope[:, ::-1], taps)[:, ::-1]
