"""Least squares on harmonics whose amplitudes and phases move within a frame (Ruiz Esquiroz 2010, 1.2)."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ampfit.analysis.descriptors import Frame, hann
from ampfit.audio.signal import Samples

_SETTLED = 1e-10  # of the frame's energy: about what further steps could still gain
_MOST_STEPS = 30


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


@lru_cache(maxsize=16)
def weighted_basis(envelope: Envelope, length: int) -> Samples:
    """The basis under the root of a Hann window, made orthonormal."""
    rows = envelope.basis(length) * np.sqrt(hann(length))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(rows @ rows.T)) @ rows, np.float32)


def refine_phase(frame: Frame, period_samples: float, harmonics: int) -> Frame:
    """The fundamental's phase at each sample, for the frequency and steady glide that suit the frame best.

    Gauss-Newton steps that start with the lowest harmonics, which a rough period cannot mislead.
    """
    frame = frame / (np.abs(frame).max() or 1)
    window, time = hann(len(frame)), np.linspace(-1, 1, len(frame))
    windowed = (window * frame * 2 / window.sum()).astype(np.complex64)
    phase = 2 * np.pi * np.arange(len(frame)) / period_samples
    shapes = np.stack([np.ones(len(frame)), time, time**2])
    for count in np.minimum((4, 8, 16), harmonics):
        waves = _waves(phase, count)
        amplitudes = (waves @ windowed).conj()
        steady = (amplitudes @ waves).real
        slopes = shapes * -((np.arange(1, count + 1, dtype=np.float32) * amplitudes) @ waves).imag
        step = np.linalg.lstsq((slopes * window) @ slopes.T, slopes @ (window * (frame - steady)))[0]
        phase += np.clip(step[1:], -1, 1) @ shapes[1:]
    return phase


def fit_harmonics(
    frame: Frame, phase: Frame, harmonics: int, envelopes: Iterable[Envelope]
) -> dict[Envelope, Frame]:
    """For each envelope, the closest sum of harmonics of `phase`, with errors weighted by a Hann window."""
    waves = _waves(phase, harmonics)
    carriers = np.vstack([waves.real, waves.imag])
    root = np.sqrt(hann(len(frame)))
    scale = np.linalg.norm(root * frame) or 1.0  # so that single precision serves at any level
    target = (root * frame / scale).astype(np.float32)
    return {
        envelope: _project(target, weighted_basis(envelope, len(frame)), carriers) * (scale / root)
        for envelope in dict.fromkeys(envelopes)
    }


def _project(target: Samples, basis: Samples, carriers: Samples) -> Samples:
    """Least squares on every product of a basis function and a carrier, by conjugate gradients.

    Over a dozen periods those products are almost orthogonal, so a few steps do, and no matrix is built.
    """
    fit = np.zeros_like(target)
    direction, previous = np.zeros((len(basis), len(carriers)), np.float32), np.inf
    for _ in range(_MOST_STEPS):
        gradient = (basis * (target - fit)) @ carriers.T
        energy = float(np.vdot(gradient, gradient))
        if energy < _SETTLED:
            break
        direction, previous = gradient + energy / previous * direction, energy
        change = np.einsum("ij,ij->j", direction @ carriers, basis)
        fit += energy / (change @ change) * change
    return fit


def _waves(phase: Frame, count: int) -> NDArray[np.complex64]:
    """Row k is exp(i (k + 1) phase)."""
    waves = np.empty((count, len(phase)), np.complex64)
    wrapped = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    waves[0].real, waves[0].imag = np.cos(wrapped), np.sin(wrapped)
    for row in range(1, count):
        np.multiply(waves[row - 1], waves[0], out=waves[row])
    return waves
