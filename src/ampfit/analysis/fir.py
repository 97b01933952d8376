"""The regularised least-squares FIR filter from dry to wet, and taking a filter off a signal.

The matrix of the normal equations is Toeplitz, less the rows of the convolution that fall before or after
a segment. So once the correlations are known, nothing depends on the length of the audio.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import oaconvolve
from scipy.sparse.linalg import LinearOperator, cg

from ampfit.audio.parts import Part, Segment
from ampfit.audio.signal import Samples
from ampfit.dsp.blas import one_blas_thread
from ampfit.dsp.filters import minimum_phase

Vector = NDArray[np.float64]

SHORTEST_TAPS = 64
_FIRST_RIDGE, _RIDGE_STEPS = 1e-3, (0.03, 5.0)
_RIDGE_RANGE = (1e-8, 1.0)
_DECAY_SECONDS = 0.05  # a tap this late is penalised twice as hard as the first: responses die away
_POWER_FLOOR = 1e-3  # of the mean, so that bands without dry signal stay quiet
_LEAST_IMPROVEMENT = 0.998  # a longer filter, or another ridge, must bring the error down to this share

_NOTCH_FLOOR = 1e-2  # of the power in the octave around, so that a narrow notch is not filled with noise
_BAND_FLOOR = 1e-4  # of the mean power
_COLOUR_TAPS = 256


@dataclass(frozen=True)
class Correlations:
    """What least squares needs of one segment, for any filter of up to `len(cross)` taps."""

    auto: Vector  # of the dry signal with itself, where the later sample lies inside the segment
    cross: Vector
    wet_energy: float
    before_start: Vector  # the dry samples that the filter holds as the segment starts
    before_end: Vector  # the same, as the segment ends


def correlations(segment: Segment, taps: int) -> Correlations:
    history = segment.lead_in[max(0, len(segment.lead_in) - taps) :]
    dry = np.concatenate([np.zeros(taps - len(history), np.float32), history, segment.dry])
    size = next_fast_len(max(4 * taps, 8192), real=True)
    spectra = np.zeros((2, size // 2 + 1), np.complex128)
    for start in range(0, len(segment.dry), size - taps):
        block = slice(start, start + size - taps)
        late = np.array([segment.dry[block], segment.wet[block]], np.float64)
        spectra += rfft(dry[start : start + size].astype(np.float64), size) * rfft(late, size).conj()
    auto, cross = irfft(spectra, size)[:, taps:0:-1].copy()
    energy = float(np.einsum("i,i->", segment.wet, segment.wet, dtype=np.float64))
    return Correlations(auto, cross, energy, dry[:taps].astype(np.float64), dry[-taps:].astype(np.float64))


class NormalEquations:
    """error(h) = h . apply(h) - 2 h . cross + wet_energy, summed over the segments."""

    def __init__(self, segments: Sequence[Correlations], taps: int) -> None:
        self.taps = taps
        self.auto: Vector = np.sum([segment.auto[:taps] for segment in segments], axis=0)
        self.cross: Vector = np.sum([segment.cross[:taps] for segment in segments], axis=0)
        self.wet_energy = sum(segment.wet_energy for segment in segments)
        self._size = next_fast_len(2 * taps, real=True)
        self._toeplitz = 2 * rfft(self.auto, self._size).real - self.auto[0]
        edges = np.array(
            [s.before_start[-taps:] for s in segments] + [s.before_end[-taps:] for s in segments]
        )
        sounding = edges.any(axis=1)
        self._edges = rfft(edges[sounding], self._size)
        self._edge_signs = np.repeat([1.0, -1.0], len(segments))[sounding]

    def apply(self, response: Vector) -> Vector:
        """The dry signal's covariance matrix times `response`."""
        spectrum = rfft(response, self._size)
        # Add the filter's tail from the audio before each segment, and take off its tail after the end.
        ringing = irfft(self._edges * spectrum, self._size)
        ringing[:, : self.taps] = 0
        correction = np.einsum("e,ef->f", self._edge_signs, self._edges.conj() * rfft(ringing))
        return np.array(irfft(self._toeplitz * spectrum + correction, self._size)[: self.taps])

    def error(self, response: Vector) -> float:
        return float(response @ (self.apply(response) - 2 * self.cross)) + self.wet_energy

    def dry_power(self) -> Vector:
        """The dry spectrum at `taps` frequencies: the eigenvalues of the nearest circulant matrix."""
        tapered = self.auto * (1 - np.arange(self.taps) / self.taps)
        return np.asarray(np.maximum(2 * rfft(tapered).real - tapered[0], 0))


@dataclass(frozen=True)
class _Fit:
    response: Vector
    ridge: float
    validation_error: float


def fit_best_fir(train: Part, validation: Part, sample_rate: int, max_taps: int = 16384) -> Samples:
    """The causal filter, with the length and the regularisation that do best on `validation`."""
    longest = min(max_taps, max(SHORTEST_TAPS, sum(len(segment.dry) for segment in train) // 4))
    lengths = [2**power for power in range(longest.bit_length()) if SHORTEST_TAPS <= 2**power < longest]
    return fit_fir(train, validation, sample_rate, [*lengths, longest])


def fit_fir(train: Part, validation: Part, sample_rate: int, lengths: Sequence[int]) -> Samples:
    """Like `fit_best_fir`, among these rising lengths."""
    train_sums, validation_sums = (
        [correlations(segment, lengths[-1]) for segment in part] for part in (train, validation)
    )
    with one_blas_thread():  # so that the taps do not depend on the number of CPUs
        fits = [_fit(train_sums, validation_sums, taps, _FIRST_RIDGE, sample_rate) for taps in lengths]
        least = max(min(fit.validation_error for fit in fits), 0.0)
        best = next(fit for fit in fits if fit.validation_error * _LEAST_IMPROVEMENT <= least)
        for step in _RIDGE_STEPS:
            while _RIDGE_RANGE[0] <= best.ridge * step <= _RIDGE_RANGE[1]:
                trial = _fit(train_sums, validation_sums, len(best.response), best.ridge * step, sample_rate)
                if trial.validation_error >= _LEAST_IMPROVEMENT * best.validation_error:
                    break
                best = trial
    return best.response.astype(np.float32)


def _fit(
    train_sums: Sequence[Correlations],
    validation_sums: Sequence[Correlations],
    taps: int,
    ridge: float,
    sample_rate: int,
) -> _Fit:
    response = _solve(NormalEquations(train_sums, taps), ridge, sample_rate)
    return _Fit(response, ridge, NormalEquations(validation_sums, taps).error(response))


def _solve(equations: NormalEquations, ridge: float, sample_rate: int) -> Vector:
    """Conjugate gradients, preconditioned by the dry spectrum.

    The penalty follows the smoothed dry spectrum. So it holds the filter down between the notes that were
    played, without dulling the treble as a plain ridge would.
    """
    taps = equations.taps
    if not equations.cross.any():
        return np.zeros(taps)
    power = equations.dry_power()
    penalty = ridge * (octave_smoothed(power) + _POWER_FLOOR * power.mean())
    lateness = np.hypot(1, np.arange(taps) / (_DECAY_SECONDS * sample_rate))
    eigenvalues = power + penalty * np.mean(lateness**2)

    def apply(response: Vector) -> Vector:
        penalised = lateness * irfft(penalty * rfft(lateness * response), taps)
        return np.asarray(equations.apply(response) + penalised)

    def precondition(vector: Vector) -> Vector:
        return np.asarray(irfft(rfft(vector) / eigenvalues, taps))

    matrix, inverse = (LinearOperator((taps, taps), each, dtype=float) for each in (apply, precondition))
    return np.asarray(cg(matrix, equations.cross, rtol=min(1e-4, ridge), maxiter=60, M=inverse)[0])


def octave_smoothed(power: Vector) -> Vector:
    """Each bin's mean over the octave around it, and over two bins to either side at least."""
    bins = np.arange(len(power))
    low = np.maximum((bins / np.sqrt(2)).astype(int) - 2, 0)
    high = np.minimum((bins * np.sqrt(2)).astype(int) + 3, len(power))
    sums = np.concatenate([[0], np.cumsum(power)])
    return np.asarray((sums[high] - sums[low]) / (high - low))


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
    gain = np.abs(rfft(symmetric, 8192))
    return np.asarray(irfft(minimum_phase(np.log(gain + 1e-7 * gain.min())))[:_COLOUR_TAPS], np.float32)
