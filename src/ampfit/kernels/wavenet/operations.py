"""The few operations that make up any WaveNet's forward and backward pass.

Nearly all the time goes to two register-tiled loops, `convolve` and `correlate`. The rest are pointwise.
"""

import math
from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from ampfit.kernels.simd import (
    LANES,
    LINE_FLOATS,
    REGISTERS,
    broadcast,
    fma,
    load,
    prefetch,
    splat,
    store,
    where_positive,
)
from ampfit.kernels.simd.arithmetic import fast_tanh, fast_tanh_derivative, sigmoid, tanh
from ampfit.kernels.simd.values import Memory, Value, Variable, steps, when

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


TileSums = list[list[Variable]]


def convolve(machine: Machine, operation: Operation[Value], rows: int) -> None:
    """target = finish(bias + addend + weights @ source), where the operation's kind chooses `finish`.

    A tap of a dilated convolution is just another source row, shifted in time. The packed weights are
    (1 + sources, rows), biases first.
    """
    lanes = [vector * LANES for vector in range(TILE_VECTORS[rows])]
    weights = machine.weights + operation.weights
    sources = machine.space(operation.source)
    for time in steps(operation.start, operation.stop, len(lanes) * LANES):
        tile = [[Variable(broadcast(weights, row)) for _ in lanes] for row in range(rows)]
        for index in steps(0, operation.sources):
            source = sources + time + machine.offset(operation.source, index)
            column = weights + (index + 1) * rows
            samples = [load(source, lane) for lane in lanes]
            for row, sums in enumerate(tile):
                _accumulate(sums, broadcast(column, row), samples)
            _fetch_ahead(machine, operation, index, time, len(lanes) * LANES)
        _finish(machine, operation, tile, time)


def _fetch_ahead(
    machine: Machine, operation: Operation[Value], index: Value, time: Value, samples: int
) -> None:
    """The processor's own prefetcher loses track of this many rows. One row a source spreads the traffic."""
    with when(operation.upcoming > ABSENT):
        upcoming = machine.row(operation.upcoming + 2 * index, 0) + time
        for line in range(0, samples, LINE_FLOATS):
            prefetch(upcoming, line)


def _accumulate(sums: list[Variable], factor: Value, samples: list[Value]) -> None:
    for running, sample in zip(sums, samples, strict=True):
        running.set(fma(factor, sample, running.get()))


def _finish(machine: Machine, operation: Operation[Value], tile: TileSums, time: Value) -> None:
    cells = [cell for sums in tile for cell in sums]

    def places(operand: Value) -> list[Memory]:
        space = machine.space(operand) + time
        starts = [space + machine.offset(operand, row) for row in range(len(tile))]
        return [start + vector * LANES for start in starts for vector in range(len(tile[0]))]

    with when(operation.addend > ABSENT):
        for cell, place in zip(cells, places(operation.addend), strict=True):
            cell.set(cell.get() + load(place, 0))
    with when(operation.kind.equals(Kind.CONVOLVE_RECTIFIER.value)):
        slope = broadcast(machine.weights, operation.slope)
        for cell in cells:
            cell.set(where_positive(cell.get(), cell.get(), cell.get() * slope))
    with when(operation.kind.equals(Kind.CONVOLVE_RECTIFIER_BACKWARD.value)):
        slope = broadcast(machine.weights, operation.slope)
        for cell, place in zip(cells, places(operation.kept), strict=True):
            cell.set(where_positive(load(place, 0), cell.get(), cell.get() * slope))
    with when(operation.kind.equals(Kind.CONVOLVE_TANH_BACKWARD.value)):
        for cell, place in zip(cells, places(operation.kept), strict=True):
            output = load(place, 0)
            cell.set(cell.get() * fma(-output, output, 1.0))
    for cell, place in zip(cells, places(operation.target), strict=True):
        store(place, 0, cell.get())
    with when(operation.tally > ABSENT):
        for cell, place in zip(cells, places(operation.tally), strict=True):
            store(place, 0, load(place, 0) + cell.get())


def correlate(machine: Machine, operation: Operation[Value], rows: int, sums: Memory) -> None:
    """sums[source, row] += source · kept over time: the gradient of a convolution's weights.

    Each sum stays a whole vector, so that lanes are added up once a stage and not once a block.
    """
    columns = range(tile_columns(rows))
    kept = [machine.row(operation.kept, row) for row in range(rows)]
    for first in steps(0, operation.sources, len(columns)):
        sources = [machine.row(operation.source, first + column) for column in columns]
        tile = [[Variable(splat(0.0)) for _ in columns] for _ in kept]
        for time in steps(operation.start, operation.stop, LANES):
            samples = [load(source, time) for source in sources]
            for signal, running in zip(kept, tile, strict=True):
                _accumulate(running, load(signal, time), samples)
        slots = sums + (operation.weights + first * rows) * LANES
        for slot, cell in enumerate(running[column] for column in columns for running in tile):
            store(slots, slot * LANES, load(slots, slot * LANES) + cell.get())


Pointwise = Callable[[Machine, Operation[Value]], None]


def _each(machine: Machine, operation: Operation[Value], *operands: Value) -> Iterator[list[Memory]]:
    """Loops over rows and time, giving the place of one vector in each operand."""
    for row in steps(0, operation.rows):
        starts = [machine.row(operand, row) for operand in operands]
        for time in steps(operation.start, operation.stop, LANES):
            yield [start + time for start in starts]


def _tallied(
    machine: Machine, operation: Operation[Value], result: Callable[[Memory, Memory], Value]
) -> None:
    """target = result(target, source), which is also added to the tally if there is one."""
    operands = operation.target, operation.source
    with when(operation.tally.equals(ABSENT)):
        for target, source in _each(machine, operation, *operands):
            store(target, 0, result(target, source))
    with when(operation.tally > ABSENT):
        for target, source, tally in _each(machine, operation, *operands, operation.tally):
            value = result(target, source)
            store(target, 0, value)
            store(tally, 0, load(tally, 0) + value)


def _gated(target: Memory, source: Memory) -> Value:
    """The sigmoid replaces its argument, for the backward pass."""
    opening = sigmoid(load(source, 0))
    store(source, 0, opening)
    return load(target, 0) * opening


def _fast_tanh_backward(machine: Machine, operation: Operation[Value]) -> None:
    for target, kept in _each(machine, operation, operation.target, operation.kept):
        store(target, 0, load(target, 0) * fast_tanh_derivative(load(kept, 0)))


def _gated_backward(derivative: Callable[[Value, Value, Value], Value]) -> Pointwise:
    """Splits the gradient in `target` between itself (the main half) and `addend` (the gate's half).

    `kept` is the gated output and `source` the sigmoid. `derivative` gets those and the rectifier's slope.
    """

    def split(machine: Machine, operation: Operation[Value]) -> None:
        slope = broadcast(machine.weights, operation.slope)
        operands = operation.target, operation.addend, operation.kept, operation.source
        for main, gate, kept, source in _each(machine, operation, *operands):
            gradient, output, opening = load(main, 0), load(kept, 0), load(source, 0)
            store(main, 0, gradient * derivative(output, opening, slope))
            store(gate, 0, gradient * output * (1.0 - opening))

    return split


def _gated_tanh_derivative(output: Value, opening: Value, _: Value) -> Value:
    # The tanh itself is output / opening: a division costs less than keeping it in memory.
    return where_positive(opening, opening - output * output / opening, 0.0)


def _gated_rectifier_derivative(output: Value, opening: Value, slope: Value) -> Value:
    return where_positive(output, opening, opening * slope)


FORWARD: dict[Kind, Pointwise] = {
    Kind.TANH: partial(_tallied, result=lambda _, source: tanh(load(source, 0))),
    Kind.FAST_TANH: partial(_tallied, result=lambda _, source: fast_tanh(load(source, 0))),
    Kind.GATE: partial(_tallied, result=_gated),
}
BACKWARD: dict[Kind, Pointwise] = {
    Kind.FAST_TANH_BACKWARD: _fast_tanh_backward,
    Kind.GATED_TANH_BACKWARD: _gated_backward(_gated_tanh_derivative),
    Kind.GATED_RECTIFIER_BACKWARD: _gated_backward(_gated_rectifier_derivative),
}
