"""SOAP for the fused stepper: the same state and steps, in two kernel calls that leave the GIL to others."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import LANES
from ampfit.kernels.soap import find_direction, observe
from ampfit.kernels.threads import Workers
from ampfit.models.family import Matrix
from ampfit.training.optimizers import DAMPING, EPSILON, LEAST_VARIANCE, Numerics, Soap

_LEAST_SHARED_SIZE = 32  # a smaller matrix is decomposed before another thread wakes


class FusedSoap(Soap):
    def __init__(
        self, stacks: Sequence[Matrix], betas: tuple[float, float], numerics: Numerics, threads: int
    ) -> None:
        super().__init__(stacks, betas, replace(numerics, eigh=partial(_shared_eigh, Workers(threads))))
        self._betas = float(betas[0]), float(betas[1])
        size = sum(array.size for bases in self._bases for array in bases.arrays().values())
        state = np.zeros(size + LANES, np.float32)
        table, used = [], 0
        for bases, first in zip(self._bases, [0, *self._ends], strict=False):
            (count, rows, columns), views = bases.shape, []
            starts = first + np.arange(count) * rows * columns
            fields = [np.full(count, rows), np.full(count, columns), starts]
            for array in bases.arrays().values():
                views.append(state[used : used + array.size].reshape(array.shape))
                fields.append(used + np.arange(count) * array[0].size)
                used += array.size
            bases.move_to(views)
            table.append(np.stack(fields, axis=1))
        scratch = np.zeros((3, max(stack[0].size for stack in stacks) + 1 + LANES), np.float32)
        self._arrays = np.vstack(table, dtype=np.int64), self._order.astype(np.int64), state, scratch
        self._rotated = np.zeros(len(self._order) + LANES, np.float32)
        self._rotated_stacks = self._split(self._rotated)

    def direction(self, gradient: Samples, count: int) -> Samples:
        gradient = np.ascontiguousarray(gradient, np.float32)
        direction = np.empty(len(self._order), np.float32)
        observe(*self._arrays, gradient, self._rotated, (self._betas[1], DAMPING, LEAST_VARIANCE))
        self._refresh_if_due(self._rotated_stacks, count)
        moments = self._adam.mean, self._adam.square
        find_direction(*self._arrays, self._rotated, moments, (*self._betas, EPSILON, count), direction)
        return direction


def _shared_eigh(workers: Workers, matrices: Samples) -> tuple[Samples, Samples]:
    variances, directions = np.empty(matrices.shape[:2], np.float32), np.empty_like(matrices)

    def decompose(first: int, step: int) -> None:
        variances[first::step], directions[first::step] = np.linalg.eigh(matrices[first::step])

    if len(matrices) > 1 and matrices.shape[1] >= _LEAST_SHARED_SIZE:
        workers.run(partial(decompose, step=workers.count))
    else:
        decompose(0, 1)
    return variances, directions
