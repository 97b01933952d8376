"""The one matrix product that serves every recurrent kernel, and the layout of the weights it reads.

Units come in blocks of LANES. A layer's matrix is (block, source, sum, lane), and its sources are the
bias, then the layer's inputs, then its own hidden values.
"""

from ampfit.kernels.recurrent_cells import SUMS
from ampfit.kernels.simd import LANES, broadcast, fma, load, splat, store, total
from ampfit.kernels.values import Memory, Value, Variable, steps

SOURCE_FLOATS = SUMS * LANES  # the weights from one source into one block

Index = Value | int


class Tile:
    """Rows of vectors, summed in registers."""

    def __init__(self, rows: int, vectors: int) -> None:
        self._sums = [[Variable(splat(0.0)) for _ in range(vectors)] for _ in range(rows)]

    def add_outer(self, left: Memory, row_stride: Index, right: Memory, vectors: int) -> None:
        """Add one float for each row, times the first `vectors` vectors of `right`."""
        factors = [load(right, index * LANES) for index in range(vectors)]
        for row, sums in enumerate(self._sums):
            scale = broadcast(left, row * row_stride)
            for running, factor in zip(sums, factors, strict=False):
                running.set(fma(scale, factor, running.get()))

    def row(self, row: int) -> list[Value]:
        return [running.get() for running in self._sums[row]]

    def add_to(self, target: Memory, row_stride: Index) -> None:
        for row in range(len(self._sums)):
            for index, vector in enumerate(self.row(row)):
                place = row * row_stride + index * LANES
                store(target, place, load(target, place) + vector)


def weighted_sum(head: Memory, hidden: Memory, width: Value) -> Value:
    running = Variable(splat(0.0))
    for unit in steps(0, width, LANES):
        running.set(fma(load(head, unit), load(hidden, unit), running.get()))
    return total(running.get())
