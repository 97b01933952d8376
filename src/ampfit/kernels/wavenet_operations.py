"""The few operations that make up any WaveNet's forward and backward pass, as kernels read them."""

import math
from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

from ampfit.kernels.simd import LANES, REGISTERS
from ampfit.kernels.values import Memory, Value

ABSENT = -1

# For each number of rows, the vectors of time in a convolution tile. Its sums, one row of input and a weight
# fit the registers. The kernels hold one unrolled loop for each, and rows are cut into the largest first.
if REGISTERS >= 32:
    TILE_VECTORS = {8: 2, 4: 4, 3: 4, 2: 4, 1: 4}
elif LANES >= 8:
    TILE_VECTORS = {4: 3, 3: 3, 2: 3, 1: 6}
else:  # with no fused multiply-add, each product needs a register too
    TILE_VECTORS = {2: 4, 1: 4}
TILE_ROWS = tuple(TILE_VECTORS)
GRANULE = LANES * math.lcm(*TILE_VECTORS.values())  # training's ranges start and stop on multiples of this


def tile_columns(rows: int) -> int:
    """Sources in a correlation tile: its sums, a vector of each source and one of a row fit the registers."""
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
