"""The few operations that make up any WaveNet's forward and backward pass, as kernels read them."""

from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

from ampfit.kernels.simd import LANES, REGISTERS
from ampfit.kernels.values import Memory, Value

GRANULE = 4 * LANES  # samples in the widest tile; training's ranges start and stop on multiples of it
ABSENT = -1

# Rows in a tile, best first. The kernels hold one unrolled loop for each.
TILE_ROWS = (8, 4, 3, 2, 1) if REGISTERS >= 32 else (4, 3, 2, 1)


def tile_vectors(rows: int) -> int:
    """Vectors of time in a convolution tile: its sums, one row of input and a weight fit the registers.

    Sixteen sums keep the multipliers busy, and more would leave no room for finishing them.
    """
    return next(n for n in (4, 2, 1) if (rows + 1) * n + 1 <= REGISTERS and rows * n <= 16)


def tile_columns(rows: int) -> int:
    """Sources in a correlation tile: its sums, one vector of each source and one of a row fit likewise."""
    return min((REGISTERS - 1) // (rows + 1), 8 if rows < 4 else 6)


class Kind(IntEnum):
    # Convolutions, by what each does to its sums before it stores them.
    CONVOLVE = 0
    CONVOLVE_RECTIFIER = 1
    CONVOLVE_RECTIFIER_BACKWARD = 2
    CONVOLVE_TANH_BACKWARD = 3

    CORRELATE = 4

    TANH = 5
    FAST_TANH = 6
    GATE = 7
    FAST_TANH_BACKWARD = 8
    GATED_TANH_BACKWARD = 9
    GATED_RECTIFIER_BACKWARD = 10


Field = TypeVar("Field")


class Operation(NamedTuple, Generic[Field]):
    """One entry of a program's table. Each operand is the place in that table of a list of rows."""

    kind: Field
    start: Field
    stop: Field
    rows: Field
    sources: Field  # how many rows `source` lists
    weights: Field  # where its packed weights start or, for a correlation, its sums
    slope: Field  # where a rectifier's negative slope is, among the packed weights
    upcoming: Field  # for each source, the space and offset of a row to fetch into the cache meanwhile
    target: Field
    source: Field
    addend: Field
    kept: Field  # what the forward pass left for the backward one
    tally: Field  # rows that the result is also added to


OPERATION_FIELDS = len(Operation._fields)


class Machine(NamedTuple):
    """What an operation works on. A list of rows in `table` is a space's number, then offsets into it."""

    table: Memory
    arena: Memory
    origins: Memory  # where each space starts in the arena
    weights: Memory

    def space(self, operand: Value) -> Memory:
        return self.arena + self.origins[self.table[operand]]

    def offset(self, operand: Value, row: Value | int) -> Value:
        return self.table[operand + 1 + row]

    def row(self, operand: Value, row: Value | int) -> Memory:
        return self.space(operand) + self.offset(operand, row)
