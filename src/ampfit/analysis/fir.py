"""The regularised least-squares FIR filter from dry to wet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import threadpool_limits

from ampfit.analysis.least_squares import Correlations, NormalEquations, Vector, correlations
from ampfit.audio.parts import Part
from ampfit.audio.signal import Samples

SHORTEST_TAPS = 64
_FIRST_RIDGE, _RIDGE_STEPS = 1e-3, (0.03, 5.0)
_RIDGE_RANGE = (1e-8, 1.0)
_DECAY_SECONDS = 0.05  # a tap this late is penalised twice as hard as the first: responses die away
_POWER_FLOOR = 1e-3  # of the mean, so that bands without dry signal stay quiet
_WORTHWHILE = 0.998  # a longer filter, or another ridge, must bring the error down to this share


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
    seen, unseen = ([correlations(segment, lengths[-1]) for segment in part] for part in (train, validation))
    with threadpool_limits(1, user_api="blas"):  # the same sums, and so the same taps, on any number of CPUs
        fits = [_fit(seen, unseen, taps, _FIRST_RIDGE, sample_rate) for taps in lengths]
        least = max(min(fit.validation_error for fit in fits), 0.0)
        best = next(fit for fit in fits if fit.validation_error * _WORTHWHILE <= least)
        for step in _RIDGE_STEPS:
            while _RIDGE_RANGE[0] <= best.ridge * step <= _RIDGE_RANGE[1]:
                trial = _fit(seen, unseen, len(best.response), best.ridge * step, sample_rate)
                if trial.validation_error >= _WORTHWHILE * best.validation_error:
                    break
                best = trial
    return best.response.astype(np.float32)


def _fit(
    seen: Sequence[Correlations], unseen: Sequence[Correlations], taps: int, ridge: float, sample_rate: int
) -> _Fit:
    response = _solve(NormalEquations(seen, taps), ridge, sample_rate)
    return _Fit(response, ridge, NormalEquations(unseen, taps).error(response))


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
        return np.asarray(
            equations.apply(response) + lateness * irfft(penalty * rfft(lateness * response), taps)
        )

    matrix = LinearOperator((taps, taps), apply, dtype=float)
    inverse = LinearOperator(
        (taps, taps), lambda vector: irfft(rfft(vector) / eigenvalues, taps), dtype=float
    )
    return np.asarray(cg(matrix, equations.cross, rtol=min(1e-4, ridge), maxiter=60, M=inverse)[0])


def octave_smoothed(power: Vector) -> Vector:
    """Each bin's mean over the octave around it, and over two bins to either side at least."""
    bins = np.arange(len(power))
    low = np.maximum((bins / np.sqrt(2)).astype(int) - 2, 0)
    high = np.minimum((bins * np.sqrt(2)).astype(int) + 3, len(power))
    sums = np.concatenate([[0], np.cumsum(power)])
    return np.asarray((sums[high] - sums[low]) / (high - low))
