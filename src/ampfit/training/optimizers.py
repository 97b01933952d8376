"""Adam and SOAP over flat weights. Each turns a gradient into a direction, for the caller to scale."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples

Arrays = dict[str, NDArray[Any]]

_EPSILON = 1e-8
REFRESH_STEPS = 20


class Optimizer(Protocol):
    def direction(self, gradient: Samples, count: int) -> Samples:
        """`count` is the number of this step, from 1."""

    def arrays(self) -> Arrays:
        """The whole state, as live arrays: a checkpoint reads them, and a resume writes into them."""


class Adam:
    """Kingma and Ba 2015."""

    def __init__(self, size: int, betas: tuple[float, float]) -> None:
        self._betas = betas
        self.mean, self.square = np.zeros(size, np.float32), np.zeros(size, np.float32)

    def direction(self, gradient: Samples, count: int) -> Samples:
        first, second = self._betas
        self.mean += (1 - first) * (gradient - self.mean)
        self.square += (1 - second) * (gradient * gradient - self.square)
        spread = np.sqrt(self.square / (1 - second**count)) + _EPSILON
        return np.asarray(self.mean / (spread * (1 - first**count)))

    def arrays(self) -> Arrays:
        return {"mean": self.mean, "square": self.square}


class Soap:
    """Adam in the eigenbases of each matrix's gradient covariances (Vyas et al. 2024, arXiv 2409.11321).

    `stacks` holds the flat weights' indices, as (matrices, rows, columns) arrays.
    """

    def __init__(self, stacks: Sequence[NDArray[np.intp]], betas: tuple[float, float]) -> None:
        self._order = np.concatenate([stack.ravel() for stack in stacks])
        self._inverse_order = np.argsort(self._order)
        self._ends = np.cumsum([stack.size for stack in stacks]).tolist()
        self._bases = [_Bases(*stack.shape, decay=betas[1]) for stack in stacks]
        self._adam = Adam(len(self._order), betas)

    def direction(self, gradient: Samples, count: int) -> Samples:
        matrices = self._split(gradient[self._order])
        for bases, matrix in zip(self._bases, matrices, strict=True):
            bases.observe(matrix)
        if count < 10 or count % REFRESH_STEPS == 0:
            moments = zip(self._split(self._adam.mean), self._split(self._adam.square), strict=True)
            for bases, (mean, square) in zip(self._bases, moments, strict=True):
                bases.refresh(mean, square)
        rotated = [bases.rotate(matrix) for bases, matrix in zip(self._bases, matrices, strict=True)]
        directions = self._split(self._adam.direction(np.concatenate(rotated, axis=None), count))
        back = [bases.rotate_back(matrix) for bases, matrix in zip(self._bases, directions, strict=True)]
        return np.concatenate(back, axis=None)[self._inverse_order]

    def arrays(self) -> Arrays:
        arrays = self._adam.arrays()
        for index, bases in enumerate(self._bases):
            arrays |= {f"{index}.{name}": array for name, array in bases.arrays().items()}
        return arrays

    def _split(self, flat: Samples) -> list[Samples]:
        spans = zip([0, *self._ends], self._ends, self._bases, strict=False)
        return [flat[start:end].reshape(bases.shape) for start, end, bases in spans]


class _Bases:
    """The left and right eigenbases of a stack of equally shaped matrices."""

    def __init__(self, count: int, rows: int, columns: int, decay: float) -> None:
        self.shape, self._decay = (count, rows, columns), decay
        self._left, self._right = (
            np.tile(np.eye(n, dtype=np.float32), (count, 1, 1)) for n in (rows, columns)
        )
        self._left_covariance, self._right_covariance = np.zeros_like(self._left), np.zeros_like(self._right)

    def observe(self, gradient: Samples) -> None:
        transposed = np.ascontiguousarray(gradient.mT)
        self._left_covariance *= self._decay
        self._left_covariance += gradient @ transposed
        self._right_covariance *= self._decay
        self._right_covariance += transposed @ gradient

    def refresh(self, mean: Samples, square: Samples) -> None:
        """Move to the current eigenbases, and carry Adam's moments over in place."""
        left, right = np.linalg.eigh(self._left_covariance)[1], np.linalg.eigh(self._right_covariance)[1]
        left_turn, right_turn = left.mT @ self._left, self._right.mT @ right
        mean[:] = left_turn @ mean @ right_turn
        square[:] = left_turn**2 @ square @ right_turn**2
        self._left[:], self._right[:] = left, right

    def rotate(self, matrices: Samples) -> Samples:
        return self._left.mT @ matrices @ self._right

    def rotate_back(self, matrices: Samples) -> Samples:
        return self._left @ matrices @ self._right.mT

    def arrays(self) -> Arrays:
        return {
            "left": self._left,
            "right": self._right,
            "left_covariance": self._left_covariance,
            "right_covariance": self._right_covariance,
        }
