"""Weights at the points of their schemes, in the order in which operations read them or sum gradients."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.wavenet.run import Indices
from ampfit.kernels.wavenet.training.winograd import DIRECT, Scheme


class Packing:
    def __init__(self) -> None:
        self.size = 0
        self._parts: dict[Scheme, list[tuple[Indices, Indices]]] = defaultdict(list)

    def add(self, taps: Indices, scheme: Scheme = DIRECT) -> int:
        """(..., taps) become (points, ...). Returns where they start."""
        taps = taps.reshape(-1, scheme.taps).T
        start, self.size = self.size, self.size + scheme.points * taps.shape[1]
        self._parts[scheme].append((taps, np.arange(start, self.size).reshape(scheme.points, -1)))
        return start

    @cached_property
    def _joined(self) -> tuple[list[tuple[Samples, Indices, Indices]], Indices]:
        """Each scheme's matrix, taps and points; and where each packed weight is among all their points."""
        schemes = [
            (
                scheme.of_taps.astype(np.float32),
                np.hstack([t for t, _ in parts]),
                np.hstack([p for _, p in parts]),
            )
            for scheme, parts in self._parts.items()
        ]
        return schemes, np.argsort(np.concatenate([points for _, _, points in schemes], axis=None))

    def pack(self, weights: Samples, packed: Samples) -> None:
        schemes, order = self._joined
        at_points = [np.dot(matrix, weights.take(taps, mode="wrap")) for matrix, taps, _ in schemes]
        np.concatenate(at_points, axis=None).take(order, out=packed, mode="wrap")

    def unpack(self, packed: Samples, gradient: Samples) -> None:
        for matrix, taps, points in self._joined[0]:
            gradient[taps.ravel()] = np.dot(matrix.T, packed.take(points, mode="wrap")).ravel()
