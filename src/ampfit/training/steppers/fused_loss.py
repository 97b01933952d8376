"""The loss in NumPy, with the spectral terms in kernels."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import scipy.fft

from ampfit.audio.signal import Samples
from ampfit.dsp.filters import fir_filtered
from ampfit.dsp.stft import hann
from ampfit.kernels.simd import aligned_zeros, round_up
from ampfit.kernels.spectra import PAIR, distance_gradient, relative_gradient, transform
from ampfit.training.loss import BIN_FLOOR, POWER_FLOOR, RELATIVE_FLOOR, Loss, Term


class _Spectra:
    """The terms at one frame size, for batches of one shape."""

    def __init__(self, size: int, shape: tuple[int, ...]) -> None:
        (rows, length), stages, window = shape, size.bit_length() - 1, hann(size).copy()
        starts = np.add.outer(np.arange(rows) * length, np.arange(0, length - size + 1, size // 2)).ravel()
        twiddles = np.exp(-2j * np.pi * np.arange(size // 2) / size).astype(np.complex64).view(np.float32)
        reversals = np.arange(size).reshape([2] * stages).T.ravel()
        tables = window, twiddles, np.append(reversals, 0), starts, aligned_zeros(size * PAIR)
        self._plan = tables, (size, len(starts), stages)
        self._white_power, self._bins = float(window @ window), len(starts) * (size // 2 + 1)
        self._ratios = aligned_zeros(round_up(len(starts), PAIR) * (size // 2 + 1))
        self._spectrum, self._wet_spectrum = aligned_zeros(2, 2 * len(self._ratios))

    def distance(self, predicted: Samples, wet: Samples) -> Term:
        power = self._white_power
        floors = math.sqrt(BIN_FLOOR * power), math.sqrt(POWER_FLOOR * power * self._bins)
        convergence = distance_gradient(*self._analysed(predicted, wet), floors, self._bins)
        return convergence + float(np.abs(np.log(self._ratios)).sum()) / self._bins, self._gradient(wet.shape)

    def relative(self, error: Samples, wet: Samples) -> Term:
        relative_gradient(*self._analysed(error, wet), RELATIVE_FLOOR * self._white_power, self._bins)
        return float(np.log(self._ratios + 1).sum()) / self._bins, self._gradient(wet.shape)

    def _analysed(self, signal: Samples, wet: Samples) -> tuple[Samples, Samples, Samples]:
        for each, spectrum in (signal, self._spectrum), (wet, self._wet_spectrum):
            transform(*self._plan, np.ascontiguousarray(each, np.float32), spectrum, 0)
        return self._spectrum, self._wet_spectrum, self._ratios

    def _gradient(self, shape: tuple[int, ...]) -> Samples:
        gradient = np.zeros(shape, np.float32)
        transform(*self._plan, gradient, self._spectrum, 1)
        return gradient


class FusedLoss(Loss):
    """Not thread-safe: it reuses its buffers."""

    xp, fft = np, scipy.fft

    @cached_property
    def _spectra(self) -> Callable[[int, tuple[int, ...]], _Spectra]:
        return cache(_Spectra)

    def _array(self, values: Samples) -> Samples:
        return values

    def _power(self, signal: Samples, floor: float = 0.0) -> float:
        return max(float(np.vdot(signal, signal)) / signal.size, floor)

    def _filtered(self, signal: Samples, taps: Samples) -> Samples:
        return fir_filtered(signal, taps)

    def _stft_distance(self, predicted: Samples, wet: Samples, size: int) -> Term:
        return self._spectra(size, wet.shape).distance(predicted, wet)

    def _relative_stft(self, error: Samples, wet: Samples, size: int) -> Term:
        return self._spectra(size, wet.shape).relative(error, wet)
