"""The squared error of an FIR filter over a part, as a quadratic form that FFTs evaluate.

The matrix of the normal equations is Toeplitz, less the rows of the convolution that fall before or after
a segment. So once the correlations are known, nothing depends on the length of the audio.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from ampfit.audio.parts import Segment

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Correlations:
    """What least squares needs of one segment, for any filter of up to `len(cross)` taps."""

    auto: Vector  # of the dry signal with itself, where the later sample lies inside the segment
    cross: Vector
    wet_energy: float
    before_start: Vector  # the dry samples that the filter holds as the segment starts
    before_end: Vector  # and as it ends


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
        # What rings in from before a segment counts, and what rings on after it does not.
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
