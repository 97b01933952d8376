"""The loss and its gradient, written by hand so that the fused stepper needs no autograd.

Signals are (batch, samples). Each term returns its value and its gradient with respect to the prediction.
torch.py has the same terms for the torch stepper.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from ampfit.audio.signal import Samples
from ampfit.config.training import LossSettings
from ampfit.dsp.filters import fir_filtered
from ampfit.dsp.stft import hann, overlap_add, stft
from ampfit.dsp.weighting import weighting_taps
from ampfit.training.batches import Probes

Term = tuple[float, Samples]

# A batch counts as at least this share of the training part's power, so that silence cannot blow it up.
POWER_FLOOR = 0.1
_TYPICAL_HZ = 440.0
FRAME_SIZES = (128, 512, 2048)
# Bins this far below white noise of unit power (60 dB) count as silent.
BIN_FLOOR = 1e-6
RELATIVE_FLOOR = 1e-5  # the same for the relative error, which would otherwise weigh silent bins most
PROBE_FLOOR = 3e-3  # of the wet RMS. Below it a probe's penalty eases off, so that the weights can settle


class Loss:
    """Every term hears the signals through the filter `emphasis`, if any, and then divided by `wet_rms`."""

    def __init__(
        self, settings: LossSettings, sample_rate: int, wet_rms: float, emphasis: Samples | None = None
    ) -> None:
        self.settings, self.wet_rms = settings, wet_rms
        self.emphasis = (np.ones(1, np.float32) if emphasis is None else emphasis) / np.float32(wet_rms)
        self.taps = weighting_taps(settings.weighting, sample_rate, settings.pre_emphasis)
        phases = np.exp(-2j * np.pi * _TYPICAL_HZ / sample_rate * np.arange(len(self.taps)))
        self.weighted_floor = POWER_FLOOR * float(abs(self.taps @ phases)) ** 2

    def __call__(self, predicted: Samples, wet: Samples, step: int = 0) -> Term:
        total, gradient = 0.0, np.zeros(wet.shape, np.float32)
        predicted, wet = fir_filtered(predicted, self.emphasis), fir_filtered(wet, self.emphasis)
        for weight, (value, term_gradient) in self._terms(predicted, wet, step):
            total += weight * value
            gradient += weight * term_gradient
        return total, np.ascontiguousarray(_filtered_backwards(gradient, self.emphasis))

    def of_probes(self, played: Samples, probes: Probes, span: slice) -> Term:
        """The RMS of what each answer has out of bounds. Unlike its square, it still pulls when small."""
        excess = (played - played.clip(probes.low[:, span], probes.high[:, span])) / np.float32(self.wet_rms)
        heard = irfft(rfft(excess) * probes.heard, excess.shape[1])
        size = np.sqrt(np.mean(heard**2, axis=1) + PROBE_FLOOR**2)
        scale = probes.weights / (size * excess.shape[1] * self.wet_rms)
        return float(probes.weights @ (size - PROBE_FLOOR)), heard * scale[:, None]

    def _terms(self, predicted: Samples, wet: Samples, step: int) -> Iterator[tuple[float, Term]]:
        settings, error = self.settings, predicted - wet
        if settings.esr:
            yield settings.esr, esr(error, wet, POWER_FLOOR)
        if settings.weighted_esr:
            yield settings.weighted_esr, weighted_esr(error, wet, self.taps, self.weighted_floor)
        if settings.mse:
            yield settings.mse, mse(error)
        if settings.dc:
            yield settings.dc, dc(error, wet, POWER_FLOOR)
        if settings.log_cosh:
            yield settings.log_cosh, log_cosh(error)
        if settings.stft:
            yield settings.stft, multi_resolution_stft(predicted, wet, POWER_FLOOR, step)
        if settings.relative_stft and (size := frame_size(wet.shape[1], step)):
            yield settings.relative_stft, relative_stft(error, wet, size)


def mse(error: Samples) -> Term:
    return _power(error), error * np.float32(2 / error.size)


def esr(error: Samples, wet: Samples, power_floor: float) -> Term:
    """Error-to-signal ratio, pooled over the batch (Wright et al. 2019)."""
    power = max(_power(wet), power_floor)
    return _power(error) / power, error * np.float32(2 / (error.size * power))


def weighted_esr(error: Samples, wet: Samples, taps: Samples, power_floor: float) -> Term:
    value, gradient = esr(fir_filtered(error, taps), fir_filtered(wet, taps), power_floor)
    return value, _filtered_backwards(gradient, taps)


def dc(error: Samples, wet: Samples, power_floor: float) -> Term:
    """Each window's mean error, squared, over the batch's power (Wright et al. 2019)."""
    value, gradient = esr(error.mean(axis=1, keepdims=True), wet, power_floor)
    return value, np.broadcast_to(gradient / np.float32(error.shape[1]), error.shape)


def log_cosh(error: Samples) -> Term:
    """Squared for small errors and absolute for large ones, in a form that cannot overflow."""
    size = np.abs(error, dtype=np.float64)
    value = np.mean(size + np.log1p(np.exp(-2 * size))) - math.log(2)
    return float(value), np.asarray(np.tanh(error) / error.size, np.float32)


def _power(signal: Samples) -> float:
    return float(np.vdot(signal, signal)) / signal.size


def _filtered_backwards(gradient: Samples, taps: Samples) -> Samples:
    """A filter's adjoint is the same filter, backwards in time."""
    return fir_filtered(gradient[:, ::-1], taps)[:, ::-1]


def multi_resolution_stft(predicted: Samples, wet: Samples, power_floor: float, turn: int) -> Term:
    """Spectral convergence plus log-magnitude distance (Yamamoto et al. 2020)."""
    size = frame_size(wet.shape[1], turn)
    return stft_distance(predicted, wet, size, power_floor) if size else (0.0, np.zeros_like(wet))


def frame_size(length: int, turn: int) -> int:
    """The sizes that fit in a window take turns: their mean over steps costs a third as much."""
    sizes = [size for size in FRAME_SIZES if size <= length] or [length - length % 2]
    return sizes[turn % len(sizes)]


def stft_distance(predicted: Samples, wet: Samples, size: int, power_floor: float) -> Term:
    """Hann frames of `size` samples, overlapping by half, with no padding."""
    window = hann(size)
    white_power = float(window @ window)
    spectrum, wet_spectrum = (stft(signal, window, size // 2) for signal in (predicted, wet))
    floor = math.sqrt(BIN_FLOOR * white_power)
    magnitude, target = np.maximum(np.abs(spectrum), floor), np.maximum(np.abs(wet_spectrum), floor)

    difference = magnitude - target
    distance = float(np.linalg.norm(difference))
    scale = max(float(np.linalg.norm(target)), math.sqrt(power_floor * white_power * target.size))
    value = distance / scale + float(np.abs(np.log(magnitude / target)).mean())

    gradient = difference / (scale * max(distance, floor)) + np.sign(difference) / (magnitude * target.size)
    gradient *= (magnitude > floor) / magnitude
    return value, _stft_backwards(spectrum, gradient, window, wet.shape)


def relative_stft(error: Samples, wet: Samples, size: int) -> Term:
    """The mean over bins of log(1 + the error's power over the wet signal's).

    Like a distance of magnitudes, it attends to quiet bins. But it knows phase, so sound of the right level
    that the dry signal does not explain, such as imitated hiss or aliasing, only makes it worse.
    """
    window = hann(size)
    spectrum, wet_spectrum = (stft(signal, window, size // 2) for signal in (error, wet))
    power, masker = np.abs(spectrum) ** 2, np.abs(wet_spectrum) ** 2 + RELATIVE_FLOOR * float(window @ window)
    gains = 2 / ((masker + power) * power.size)
    return float(np.log1p(power / masker).mean()), _stft_backwards(spectrum, gains, window, wet.shape)


def _stft_backwards(
    spectrum: NDArray[Any], gains: Samples, window: Samples, shape: tuple[int, ...]
) -> Samples:
    """The signal's gradient, where that of its spectrum is `gains` times the spectrum."""
    size = len(window)
    gains[..., [0, -1]] *= 2  # the adjoint of rfft: irfft counts all other bins twice
    framed = overlap_add(irfft(spectrum * gains, size) * (window * (size / 2)), size // 2)
    whole = np.zeros(shape, np.float32)
    whole[:, : framed.shape[1]] = framed
    return whole
