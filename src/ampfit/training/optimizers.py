"""Adam and SOAP over flat weights. Each turns a gradient into a direction, for the caller to scale."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples

Arrays = dict[str, NDArray[Any]]

_EPSILON = 1e-8
REFRESH_STEPS = 20
_EARLY_REFRESHES = 8
_FIRST_VARIANCE, _LEAST_VARIANCE = 1e-2, 1e-12
DAMPING = 1e-6  # of the largest variance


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
        self._bases = [_Bases(stack.shape, betas[1]) for stack in stacks]
        self._adam = Adam(len(self._order), betas)

    def direction(self, gradient: Samples, count: int) -> Samples:
        matrices = self._split(gradient[self._order])
        rotated = [bases.observe(matrix) for bases, matrix in zip(self._bases, matrices, strict=True)]
        if count <= _EARLY_REFRESHES or count % REFRESH_STEPS == 0:
            moments = self._split(self._adam.mean), self._split(self._adam.square)
            for bases, matrix, mean, square in zip(self._bases, rotated, *moments, strict=True):
                bases.refresh(matrix, mean, square)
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
    """The left and right eigenbases of a stack of equally shaped matrices.

    Each side's covariance is measured after whitening the other side, so that a few loud directions do not
    hide the rest. Both are kept in the current bases, where they are nearly diagonal.
    """

    def __init__(self, shape: tuple[int, ...], decay: float) -> None:
        self.shape, self._decay = shape, decay
        count, rows, columns = shape
        self._left, self._right = (_diagonal(np.ones((count, n), np.float32)) for n in (rows, columns))
        self._left_covariance = _FIRST_VARIANCE * self._left
        self._right_covariance = _FIRST_VARIANCE * self._right

    def observe(self, gradient: Samples) -> Samples:
        """Take in a gradient, and return it in the current bases."""
        rotated: Samples = self._left.mT @ gradient @ self._right
        transposed = np.ascontiguousarray(rotated.mT)
        left_weights, right_weights = (
            self._weights(self._left_covariance),
            self._weights(self._right_covariance),
        )
        self._left_covariance *= self._decay
        self._left_covariance += (rotated * right_weights) @ transposed
        self._right_covariance *= self._decay
        self._right_covariance += (transposed * left_weights) @ rotated
        return rotated

    def _weights(self, covariance: Samples) -> Samples:
        variances = covariance.diagonal(axis1=1, axis2=2)[:, None]
        damped = variances + (DAMPING * variances.max(axis=2, keepdims=True) + _LEAST_VARIANCE)
        return np.asarray((1 - self._decay) / variances.shape[2] / damped)

    def refresh(self, gradient: Samples, mean: Samples, square: Samples) -> None:
        """Turn to the current eigenbases, and carry the gradient and Adam's moments over in place."""
        left_variances, left_turn = _eigen(self._left_covariance)
        right_variances, right_turn = _eigen(self._right_covariance)
        for matrices in (gradient, mean):
            matrices[:] = left_turn.mT @ matrices @ right_turn
        square[:] = left_turn.mT**2 @ square @ right_turn**2
        self._left[:], self._right[:] = self._left @ left_turn, self._right @ right_turn
        # Only the product of the two scales is determined. Left alone, they would drift apart and overflow.
        balance = np.sqrt(left_variances[:, -1:] / right_variances[:, -1:])
        self._left_covariance[:] = _diagonal(left_variances / balance)
        self._right_covariance[:] = _diagonal(right_variances * balance)

    def rotate_back(self, matrices: Samples) -> Samples:
        return self._left @ matrices @ self._right.mT

    def arrays(self) -> Arrays:
        return {
            "left": self._left,
            "right": self._right,
            "left_covariance": self._left_covariance,
            "right_covariance": self._right_covariance,
        }


def _eigen(covariance: Samples) -> tuple[Samples, Samples]:
    """Rising variances, and their directions as columns."""
    variances, directions = np.linalg.eigh(covariance)
    return np.maximum(variances, _LEAST_VARIANCE), directions


def _diagonal(values: Samples) -> Samples:
    return values[:, None] * np.eye(values.shape[1], dtype=np.float32)
