"""The equations of LSTM and GRU cells, on one vector of units.

A cell turns four weighted sums and its memory into a hidden value and a new memory. It also returns the
slopes that the backward pass multiplies by, so that pass never evaluates an activation.

Cells and activations are empty named tuples: Numba compiles a kernel once for each class it is given.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ampfit.kernels.activations import fast_tanh, fast_tanh_slope, tanh
from ampfit.kernels.arithmetic import fma
from ampfit.kernels.values import Value

SUMS = 4  # for each unit


class Exact(NamedTuple):
    def tanh(self, x: Value) -> tuple[Value, Value]:
        """The value and its slope."""
        value = tanh(x)
        return value, fma(-value, value, 1.0)


class AsPlayed(NamedTuple):
    def tanh(self, x: Value) -> tuple[Value, Value]:
        return fast_tanh(x), fast_tanh_slope(x)


Activations = Exact | AsPlayed


def _sigmoid(activations: Activations, x: Value) -> tuple[Value, Value]:
    value, slope = activations.tanh(x * 0.5)
    return fma(value, 0.5, 0.5), slope * 0.25


class Lstm(NamedTuple):
    """The sums are PyTorch's four gates, and the memory is the cell state."""

    @property
    def recurrent_sums(self) -> int:
        return 4

    @property
    def slopes(self) -> int:
        return 6

    def step(
        self, activations: Activations, sums: Sequence[Value], memory: Value
    ) -> tuple[Value, Value, list[Value]]:
        (admit, admit_slope), (keep, keep_slope), (emit, emit_slope) = (
            _sigmoid(activations, sums[index]) for index in (0, 1, 3)
        )
        candidate, candidate_slope = activations.tanh(sums[2])
        cell = fma(keep, memory, admit * candidate)
        squashed, squashed_slope = activations.tanh(cell)
        by_sum = [
            admit_slope * candidate,
            keep_slope * memory,
            admit * candidate_slope,
            emit_slope * squashed,
        ]
        return emit * squashed, cell, [*by_sum, emit * squashed_slope, keep]

    def step_back(self, slopes: Sequence[Value], hidden: Value, memory: Value) -> tuple[list[Value], Value]:
        """From the gradients of a step's results, those of its sums and of the memory before it."""
        cell = fma(hidden, slopes[4], memory)
        return [cell * slopes[0], cell * slopes[1], cell * slopes[2], hidden * slopes[3]], cell * slopes[5]


class Gru(NamedTuple):
    """The sums are reset, update, and the candidate's recurrent and input halves. Memory is hidden value."""

    @property
    def recurrent_sums(self) -> int:
        return 3

    @property
    def slopes(self) -> int:
        return 5

    def step(
        self, activations: Activations, sums: Sequence[Value], memory: Value
    ) -> tuple[Value, Value, list[Value]]:
        (reset, reset_slope), (keep, keep_slope) = (_sigmoid(activations, total) for total in sums[:2])
        candidate, candidate_slope = activations.tanh(fma(reset, sums[2], sums[3]))
        gap = memory - candidate
        hidden = fma(keep, gap, candidate)
        by_input = (1.0 - keep) * candidate_slope
        by_sum = [by_input * sums[2] * reset_slope, keep_slope * gap, by_input * reset, by_input]
        return hidden, hidden, [*by_sum, keep]

    def step_back(self, slopes: Sequence[Value], hidden: Value, memory: Value) -> tuple[list[Value], Value]:
        both = hidden + memory
        return [both * slope for slope in slopes[:SUMS]], both * slopes[4]


Cell = Lstm | Gru
CELLS: dict[str, Cell] = {"lstm": Lstm(), "gru": Gru()}
