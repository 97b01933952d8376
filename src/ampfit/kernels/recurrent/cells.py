"""The equations of LSTM and GRU cells, on one vector of units, and the matrix product that feeds them.

A cell turns four weighted sums and its memory into a hidden value and a new memory. It also returns the
derivatives that the backward pass multiplies by, so that pass never evaluates an activation. Cells and
activations are empty named tuples: Numba compiles a kernel once for each class it is given.

Units come in blocks of LANES. A layer's matrix is (block, source, sum, lane), and its sources are the
bias, then the layer's inputs, then its own hidden values.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ampfit.kernels.simd import LANES, broadcast, fma, load, splat, store, total
from ampfit.kernels.simd.arithmetic import fast_tanh, fast_tanh_derivative, tanh
from ampfit.kernels.simd.values import Memory, Value, Variable, steps

SUMS = 4  # for each unit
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


class Exact(NamedTuple):
    def tanh(self, x: Value) -> tuple[Value, Value]:
        """The value and its derivative."""
        value = tanh(x)
        return value, fma(-value, value, 1.0)


class AsPlayed(NamedTuple):
    def tanh(self, x: Value) -> tuple[Value, Value]:
        return fast_tanh(x), fast_tanh_derivative(x)


Activations = Exact | AsPlayed


def _sigmoid(activations: Activations, x: Value) -> tuple[Value, Value]:
    value, derivative = activations.tanh(x * 0.5)
    return fma(value, 0.5, 0.5), derivative * 0.25


class Lstm(NamedTuple):
    """The sums are PyTorch's four gates, and the memory is the cell state."""

    @property
    def recurrent_sums(self) -> int:
        return 4

    @property
    def derivatives(self) -> int:
        return 6

    def step(
        self, activations: Activations, sums: Sequence[Value], memory: Value
    ) -> tuple[Value, Value, list[Value]]:
        (admit, admit_derivative), (keep, keep_derivative), (emit, emit_derivative) = (
            _sigmoid(activations, sums[index]) for index in (0, 1, 3)
        )
        candidate, candidate_derivative = activations.tanh(sums[2])
        cell = fma(keep, memory, admit * candidate)
        squashed, squashed_derivative = activations.tanh(cell)
        by_sum = [
            admit_derivative * candidate,
            keep_derivative * memory,
            admit * candidate_derivative,
            emit_derivative * squashed,
        ]
        return emit * squashed, cell, [*by_sum, emit * squashed_derivative, keep]

    def remember(self, activations: Activations, sums: Sequence[Value], memory: Value) -> tuple[Value, Value]:
        """The first half of a step, for playing: what `emit` needs, and the new memory."""
        return _sigmoid(activations, sums[3])[0], self.step(activations, sums, memory)[1]

    def emit(self, activations: Activations, gate: Value, memory: Value) -> Value:
        return gate * activations.tanh(memory)[0]

    def step_back(
        self, derivatives: Sequence[Value], hidden: Value, memory: Value
    ) -> tuple[list[Value], Value]:
        """From the gradients of a step's results, those of its sums and of the memory before it."""
        cell = fma(hidden, derivatives[4], memory)
        return [
            cell * derivatives[0],
            cell * derivatives[1],
            cell * derivatives[2],
            hidden * derivatives[3],
        ], cell * derivatives[5]


class Gru(NamedTuple):
    """The sums are reset, update, and the candidate's recurrent and input halves. Memory is hidden value."""

    @property
    def recurrent_sums(self) -> int:
        return 3

    @property
    def derivatives(self) -> int:
        return 5

    def step(
        self, activations: Activations, sums: Sequence[Value], memory: Value
    ) -> tuple[Value, Value, list[Value]]:
        (reset, reset_derivative), (keep, keep_derivative) = (
            _sigmoid(activations, total) for total in sums[:2]
        )
        candidate, candidate_derivative = activations.tanh(fma(reset, sums[2], sums[3]))
        gap = memory - candidate
        hidden = fma(keep, gap, candidate)
        by_input = (1.0 - keep) * candidate_derivative
        by_sum = [by_input * sums[2] * reset_derivative, keep_derivative * gap, by_input * reset, by_input]
        return hidden, hidden, [*by_sum, keep]

    def remember(self, activations: Activations, sums: Sequence[Value], memory: Value) -> tuple[Value, Value]:
        return self.step(activations, sums, memory)[:2]

    def emit(self, activations: Activations, gate: Value, memory: Value) -> Value:
        return memory

    def step_back(
        self, derivatives: Sequence[Value], hidden: Value, memory: Value
    ) -> tuple[list[Value], Value]:
        both = hidden + memory
        return [both * derivative for derivative in derivatives[:SUMS]], both * derivatives[4]


Cell = Lstm | Gru
CELLS: dict[str, Cell] = {"lstm": Lstm(), "gru": Gru()}
