"""Adam and SOAP over flat weights, with weight decay and averaging.

They are written once, for NumPy's arrays and for PyTorch's tensors on any device, and never wait for a GPU.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ampfit.config.training import OptimizerSettings
from ampfit.models.family import Matrix
from ampfit.training.loop import Budget, Step

Array = Any  # of either library

EPSILON = 1e-8
REFRESH_STEPS = 20
_EARLY_REFRESHES = 8
_FIRST_VARIANCE, LEAST_VARIANCE = 1e-2, 1e-12
DAMPING = 1e-6  # of the largest variance
_MOST_ROWS, _MOST_COLUMNS = 512, 256  # an eigendecomposition costs the cube of these


@dataclass(frozen=True)
class Numerics:
    """The array library, and the few things that the two do differently."""

    xp: Any
    send: Callable[[NDArray[Any]], Array]  # a copy on the device
    contiguous: Callable[[Array], Array]
    eigh: Callable[[Array], tuple[Array, Array]]  # rising variances, and their directions as columns


NUMPY = Numerics(np, np.array, np.ascontiguousarray, np.linalg.eigh)


class Descent:
    """Moves `weights` down the gradients that it is given. `average` holds the weights to keep."""

    def __init__(
        self,
        first: NDArray[Any],
        matrices: Sequence[Matrix],
        settings: OptimizerSettings,
        budget: Budget,
        numerics: Numerics = NUMPY,
        soap: "Callable[..., Soap] | None" = None,
    ) -> None:
        self.weights, self.average = numerics.send(first), numerics.send(first)
        # Weight decay pulls a warm start towards its first weights, not towards zero (L2-SP).
        self._anchor = numerics.send(first if budget.warm_start else np.zeros_like(first))
        self._free = numerics.send(~np.isin(np.arange(len(first)), budget.held)) if budget.held else None
        self._decay, self._averaging = budget.weight_decay, settings.averaging
        self._optimizer = (
            (soap or Soap)(weight_stacks(matrices), settings.betas, numerics)
            if settings.name == "soap"
            else Adam(len(first), settings.betas, numerics)
        )

    def update(self, gradient: Array, step: Step) -> None:
        free = self._free
        direction = self._optimizer.direction(gradient if free is None else gradient * free, step.index + 1)
        direction += self._decay * (self.weights - self._anchor)
        if free is not None:
            direction *= free
        self.weights -= step.learning_rate * direction
        self.average += (self.weights - self.average) / (1 + self._averaging * step.index)

    def arrays(self) -> dict[str, Array]:
        """The whole state, as live arrays: a checkpoint reads them, and a resume writes into them."""
        optimizer = {f"optimizer.{name}": array for name, array in self._optimizer.arrays().items()}
        return {"weights": self.weights, "average": self.average, **optimizer}


class Adam:
    """Kingma and Ba 2015."""

    def __init__(self, size: int, betas: tuple[float, float], numerics: Numerics = NUMPY) -> None:
        self._betas, self._xp = betas, numerics.xp
        self.mean, self.square = (numerics.send(np.zeros(size, np.float32)) for _ in range(2))

    def direction(self, gradient: Array, count: int) -> Array:
        """`count` is the number of this step, from 1."""
        first, second = self._betas
        self.mean += (1 - first) * (gradient - self.mean)
        self.square += (1 - second) * (gradient * gradient - self.square)
        spread = self._xp.sqrt(self.square / (1 - second**count)) + EPSILON
        return self.mean / (spread * (1 - first**count))

    def arrays(self) -> dict[str, Array]:
        return {"mean": self.mean, "square": self.square}


class Soap:
    """Adam in the eigenbases of each matrix's gradient covariances (Vyas et al. 2024, arXiv 2409.11321).

    `stacks` holds the flat weights' indices, as (matrices, rows, columns) arrays.
    """

    def __init__(
        self, stacks: Sequence[Matrix], betas: tuple[float, float], numerics: Numerics = NUMPY
    ) -> None:
        order = np.concatenate([stack.ravel() for stack in stacks])
        self._order, self._inverse_order = numerics.send(order), numerics.send(np.argsort(order))
        self._ends = np.cumsum([stack.size for stack in stacks]).tolist()
        self._bases = [_Bases(stack.shape, betas[1], numerics) for stack in stacks]
        self._adam, self._xp = Adam(len(order), betas, numerics), numerics.xp

    def direction(self, gradient: Array, count: int) -> Array:
        matrices = self._split(gradient[self._order])
        rotated = [bases.observe(matrix) for bases, matrix in zip(self._bases, matrices, strict=True)]
        self._refresh_if_due(rotated, count)
        directions = self._split(self._adam.direction(self._join(rotated), count))
        back = [bases.rotate_back(matrix) for bases, matrix in zip(self._bases, directions, strict=True)]
        return self._join(back)[self._inverse_order]

    def _refresh_if_due(self, rotated: list[Array], count: int) -> None:
        if count <= _EARLY_REFRESHES or count % REFRESH_STEPS == 0:
            moments = self._split(self._adam.mean), self._split(self._adam.square)
            for bases, matrix, mean, square in zip(self._bases, rotated, *moments, strict=True):
                bases.refresh(matrix, mean, square)

    def arrays(self) -> dict[str, Array]:
        arrays = self._adam.arrays()
        for index, bases in enumerate(self._bases):
            arrays |= {f"{index}.{name}": array for name, array in bases.arrays().items()}
        return arrays

    def _join(self, stacks: list[Array]) -> Array:
        return self._xp.concatenate([stack.reshape(-1) for stack in stacks])

    def _split(self, flat: Array) -> list[Array]:
        spans = zip([0, *self._ends], self._ends, self._bases, strict=False)
        return [flat[start:end].reshape(bases.shape) for start, end, bases in spans]


class _Bases:
    """The left and right eigenbases of a stack of equally shaped matrices.

    Each side's covariance is measured after whitening the other side, so that a few loud directions do not
    hide the rest. Both are kept in the current bases, where they are nearly diagonal.
    """

    def __init__(self, shape: tuple[int, ...], decay: float, numerics: Numerics) -> None:
        self.shape, self._decay, self._numerics, self._xp = shape, decay, numerics, numerics.xp
        count, rows, columns = shape
        self._eyes = [numerics.send(np.eye(n, dtype=np.float32)) for n in (rows, columns)]
        self._left, self._right = (self._xp.tile(eye, (count, 1, 1)) for eye in self._eyes)
        self._left_covariance = _FIRST_VARIANCE * self._left
        self._right_covariance = _FIRST_VARIANCE * self._right

    def observe(self, gradient: Array) -> Array:
        """Take in a gradient, and return it in the current bases."""
        rotated = self._left.mT @ gradient @ self._right
        transposed = self._numerics.contiguous(rotated.mT)
        left_weights, right_weights = map(self._weights, (self._left_covariance, self._right_covariance))
        self._left_covariance *= self._decay
        self._left_covariance += (rotated * right_weights) @ transposed
        self._right_covariance *= self._decay
        self._right_covariance += (transposed * left_weights) @ rotated
        return rotated

    def _weights(self, covariance: Array) -> Array:
        variances = covariance.diagonal(0, 1, 2)[:, None]
        damped = variances + (DAMPING * self._xp.amax(variances, axis=2, keepdims=True) + LEAST_VARIANCE)
        return (1 - self._decay) / variances.shape[2] / damped

    def refresh(self, gradient: Array, mean: Array, square: Array) -> None:
        """Turn to the current eigenbases, and carry the gradient and Adam's moments over in place."""
        left_variances, left_turn = self._eigen(self._left_covariance)
        right_variances, right_turn = self._eigen(self._right_covariance)
        for matrices in (gradient, mean):
            matrices[:] = left_turn.mT @ matrices @ right_turn
        square[:] = left_turn.mT**2 @ square @ right_turn**2
        self._left[:], self._right[:] = self._left @ left_turn, self._right @ right_turn
        # Only the product of the two scales is determined. Left alone, they would drift apart and overflow.
        balance = self._xp.sqrt(left_variances[:, -1:] / right_variances[:, -1:])
        self._left_covariance[:] = (left_variances / balance)[:, None] * self._eyes[0]
        self._right_covariance[:] = (right_variances * balance)[:, None] * self._eyes[1]

    def _eigen(self, covariance: Array) -> tuple[Array, Array]:
        variances, directions = self._numerics.eigh(covariance)
        return variances.clip(LEAST_VARIANCE), directions

    def rotate_back(self, matrices: Array) -> Array:
        return self._left @ matrices @ self._right.mT

    def arrays(self) -> dict[str, Array]:
        return {
            "left": self._left,
            "right": self._right,
            "left_covariance": self._left_covariance,
            "right_covariance": self._right_covariance,
        }

    def move_to(self, views: Sequence[Array]) -> None:
        """Keep the state in these arrays from now on. They are in the order of `arrays`."""
        for view, array in zip(views, self.arrays().values(), strict=True):
            view[:] = array
        self._left, self._right, self._left_covariance, self._right_covariance = views


def weight_stacks(matrices: Sequence[Matrix]) -> list[Matrix]:
    """Every weight's index exactly once, in (matrices, rows, columns) stacks of equal shape."""
    by_shape = defaultdict(list)
    for matrix in matrices:
        for rows in np.array_split(matrix, math.ceil(len(matrix) / _MOST_ROWS)):
            for piece in np.array_split(rows, math.ceil(rows.shape[1] / _MOST_COLUMNS), axis=1):
                by_shape[piece.shape].append(piece)
    return [np.stack(pieces) for pieces in by_shape.values()]
