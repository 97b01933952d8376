"""Least squares on harmonics whose amplitudes and phases move within a frame (Ruiz Esquiroz 2010, 1.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import linalg

from ampfit.analysis.descriptors import Frame, hann


@dataclass(frozen=True)
class Envelope:
    """What weights each sine and cosine: a polynomial of this degree, or this many straight pieces."""

    kind: Literal["degree", "breaks"]
    order: int

    def __str__(self) -> str:
        return f"degree {self.order}" if self.kind == "degree" else f"{self.order} breaks"

    def basis(self, length: int) -> Frame:
        """order + 1 functions x samples."""
        time = np.linspace(-1, 1, length)
        if self.kind == "degree":
            return np.asarray(np.polynomial.legendre.legvander(time, self.order).T)
        knots = np.linspace(-1, 1, self.order + 1)
        return np.asarray(np.maximum(0, 1 - np.abs(time - knots[:, None]) * self.order / 2))


def refine_phase(frame: Frame, period_samples: float, harmonics: int) -> Frame:
    """The fundamental's phase at each sample, for the frequency and steady glide that suit the frame best.

    Gauss-Newton steps that start with the lowest harmonics, which a rough period cannot mislead.
    """
    window, time = hann(len(frame)), np.linspace(-1, 1, len(frame))
    phase = 2 * np.pi * np.arange(len(frame)) / period_samples
    shapes = np.stack([np.ones(len(frame)), time, time**2])
    for count in np.minimum((4, 8, 16), harmonics):
        waves = _waves(phase, count)[1:]
        amplitudes = (waves @ (window * frame)).conj() * 2 / window.sum()
        steady = (amplitudes @ waves).real
        slopes = shapes * ((1j * np.arange(1, count + 1) * amplitudes) @ waves).real
        step = np.linalg.lstsq((slopes * window) @ slopes.T, slopes @ (window * (frame - steady)))[0]
        phase += np.clip(step[1:], -1, 1) @ shapes[1:]
    return phase


def fit_harmonics(frame: Frame, phase: Frame, harmonics: int, envelope: Envelope) -> Frame:
    """The closest sum of enveloped harmonics of `phase`, with errors weighted by a Hann window."""
    return _nested_fits(frame, phase, harmonics, envelope.basis(len(frame)), [envelope.order + 1])[0]


def fit_degrees(frame: Frame, phase: Frame, harmonics: int, degrees: Sequence[int]) -> dict[Envelope, Frame]:
    """`fit_harmonics` for several degrees, at the price of the highest."""
    basis = Envelope("degree", max(degrees)).basis(len(frame))
    fits = _nested_fits(frame, phase, harmonics, basis, [degree + 1 for degree in degrees])
    return {Envelope("degree", degree): fit for degree, fit in zip(degrees, fits, strict=True)}


def _nested_fits(
    frame: Frame, phase: Frame, harmonics: int, basis: Frame, sizes: Sequence[int]
) -> list[Frame]:
    """A fit with the first rows of `basis`, for each size. Its Cholesky factor is a corner of the whole."""
    weighted = basis * hann(len(frame))
    waves = _waves(phase, 2 * harmonics)
    cosines, sines = np.ascontiguousarray(waves.real), np.ascontiguousarray(waves.imag)
    products = (weighted[:, None] * basis).reshape(-1, len(frame))
    shape = (len(basis), len(basis), len(waves))
    normal = _normal_matrix((products @ cosines.T).reshape(shape), (products @ sines.T).reshape(shape))
    # In a short frame neighbouring harmonics can stand in for each other; a faint ridge picks one answer.
    normal.flat[:: len(normal) + 1] += 1e-9 * normal.diagonal().max()
    carriers = np.vstack([cosines[1 : harmonics + 1], sines[1 : harmonics + 1]])
    factor, _ = linalg.cho_factor(normal.T, lower=True, overwrite_a=True, check_finite=False)
    projections = ((weighted * frame) @ carriers.T).ravel()
    halfway = linalg.solve_triangular(factor, projections, lower=True, check_finite=False)
    corners = np.arange(len(halfway))[:, None] < np.multiply(sizes, len(carriers))
    weights = linalg.solve_triangular(factor, halfway[:, None] * corners, "T", lower=True, check_finite=False)
    return [np.sum((column.reshape(len(basis), -1) @ carriers) * basis, axis=0) for column in weights.T]


def _normal_matrix(cosine_sums: Frame, sine_sums: Frame) -> Frame:
    """A product of two harmonics is a wave at their sum plus one at their difference.

    So sums over the frame for each multiple of the fundamental fill the matrix, with no design matrix.
    """
    size, harmonics = len(cosine_sums), cosine_sums.shape[2] // 2
    cos_sum, sin_sum = (
        sliding_window_view(sums[..., 2:] / 2, harmonics, 2) for sums in (cosine_sums, sine_sums)
    )
    # Both sums are extended to negative multiples, where the cosine is even and the sine odd.
    cos_difference, sin_difference = (
        sliding_window_view(np.dstack([sign * sums[..., harmonics - 1 : 0 : -1], sums]) / 2, harmonics, 2)[
            :, :, :harmonics, ::-1
        ]
        for sign, sums in ((1, cosine_sums), (-1, sine_sums))
    )
    normal = np.empty((size, 2, harmonics, size, 2, harmonics))
    blocks = normal.transpose(1, 4, 0, 3, 2, 5)
    np.add(cos_difference, cos_sum, out=blocks[0, 0])
    np.subtract(sin_sum, sin_difference, out=blocks[0, 1])
    np.add(sin_sum, sin_difference, out=blocks[1, 0])
    np.subtract(cos_difference, cos_sum, out=blocks[1, 1])
    return normal.reshape(2 * harmonics * size, -1)


def _waves(phase: Frame, highest: int) -> NDArray[np.complex128]:
    """Row k is exp(i k phase)."""
    waves = np.ones((highest + 1, len(phase)), np.complex128)
    fundamental = np.exp(1j * phase)
    for row in range(highest):
        np.multiply(waves[row], fundamental, out=waves[row + 1])
    return waves
