"""Least squares on harmonics whose amplitudes and phases move within a frame (Ruiz Esquiroz 2010, 1.2)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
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
        return np.maximum(0, 1 - np.abs(time - knots[:, None]) * self.order / 2)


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
    basis = envelope.basis(len(frame))
    weighted = basis * hann(len(frame))
    waves = _waves(phase, 2 * harmonics)
    cosines, sines = np.ascontiguousarray(waves.real), np.ascontiguousarray(waves.imag)
    products = (weighted[:, None] * basis).reshape(-1, len(frame)).T
    shape = (len(waves), len(basis), len(basis))
    normal = _normal_matrix((cosines @ products).reshape(shape), (sines @ products).reshape(shape))
    # In a short frame neighbouring harmonics can stand in for each other; a faint ridge picks one answer.
    normal.flat[:: len(normal) + 1] += 1e-9 * normal.diagonal().max()
    carriers = np.vstack([cosines[1 : harmonics + 1], sines[1 : harmonics + 1]])
    factor = linalg.cho_factor(normal.T, overwrite_a=True, check_finite=False)
    weights = linalg.cho_solve(factor, (carriers @ (weighted * frame).T).ravel(), check_finite=False)
    return np.asarray(np.sum((weights.reshape(len(carriers), -1).T @ carriers) * basis, axis=0))


def _normal_matrix(cosine_sums: Frame, sine_sums: Frame) -> Frame:
    """A product of two harmonics is a wave at their sum plus one at their difference.

    So sums over the frame for each multiple of the fundamental fill the matrix, with no design matrix.
    """
    harmonics, size = len(cosine_sums) // 2, cosine_sums.shape[1]
    row, column = np.ogrid[1 : harmonics + 1, 1 : harmonics + 1]
    cos_sum, cos_difference = cosine_sums[row + column], cosine_sums[abs(row - column)]
    sin_sum = sine_sums[row + column]
    sin_difference = sine_sums[abs(row - column)] * np.sign(row - column)[..., None, None]
    normal = np.empty((2, harmonics, size, 2, harmonics, size))
    blocks = normal.transpose(0, 3, 1, 4, 2, 5)
    blocks[0, 0], blocks[0, 1] = cos_difference + cos_sum, sin_sum - sin_difference
    blocks[1, 0], blocks[1, 1] = sin_sum + sin_difference, cos_difference - cos_sum
    normal /= 2
    return normal.reshape(2 * harmonics * size, -1)


def _waves(phase: Frame, highest: int) -> NDArray[np.complex128]:
    """Row k is exp(i k phase)."""
    waves = np.ones((highest + 1, len(phase)), np.complex128)
    fundamental = np.exp(1j * phase)
    for row in range(highest):
        np.multiply(waves[row], fundamental, out=waves[row + 1])
    return waves
