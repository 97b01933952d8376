"""The regularised least-squares FIR filter from dry to wet."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.sparse.linalg import LinearOperator, cg

from ampfit.analysis.least_squares import NormalEquations, Vector, correlations
from ampfit.audio.parts import Part
from ampfit.audio.signal import Samples


def fit_best_fir(train: Part, validation: Part, sample_rate: int, max_taps: int = 16384) -> Samples:
    """The causal filter, of the length that does best on `validation`."""
    seen, unseen = ([correlations(segment, max_taps) for segment in part] for part in (train, validation))
    lengths = sorted({max(1, max_taps >> shift) for shift in range(0, 7, 2)})
    responses = [_solve(NormalEquations(seen, taps), 1e-4) for taps in lengths]
    return min(responses, key=lambda h: NormalEquations(unseen, len(h)).error(h)).astype(np.float32)


def _solve(equations: NormalEquations, ridge: float) -> Vector:
    taps, penalty = equations.taps, ridge * equations.auto[0] + 1e-30
    power = equations.dry_power() + penalty
    matrix = LinearOperator((taps, taps), lambda h: equations.apply(h) + penalty * h, dtype=float)
    inverse = LinearOperator((taps, taps), lambda h: irfft(rfft(h) / power, taps), dtype=float)
    return np.asarray(cg(matrix, equations.cross, rtol=1e-4, maxiter=40, M=inverse)[0])
