"""The few operations that play any WaveNet. Nearly all the time goes to one register-tiled loop."""

import math
from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from ampfit.kernels.simd import LANES, REGISTERS, broadcast, fma, load, store, where_positive
from ampfit.kernels.simd.arithmetic import fast_tanh, sigmoid, tanh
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
GRANULE = LANES * math.lcm(*TILE_VECTORS.values())  # every tile's length divides this


class Kind(IntEnum):
    CONVOLVE = 0
    CONVOLVE_RECTIFIER = 1
    TANH = 2
    FAST_TANH = 3
    GATE = 4


Field = TypeVar("Field")


class Operation(NamedTuple, Generic[Field]):
    """One entry of a program's table. Each operand is the place in that table of a list of rows."""

    kind: Field
    rows: Field
    sources: Field  # how many rows `source` lists
    weights: Field  # where its packed weights start
    slope: Field  # where a rectifier's negative slope is, among the packed weights
    target: Field
    source: Field
    addend: Field
    tally: Field  # rows that the result is also added to


OPERATION_FIELDS = len(Operation._fields)


class Machine(NamedTuple):
    """What an operation works on. A list of rows in `table` is their offsets in the arena."""

    table: Memory
    arena: Memory
    weights: Memory
    start: Value  # of the samples to play
    stop: Value

    def row(self, operand: Value, row: Value | int) -> Memory:
        return self.arena + self.table[operand + row]


TileSums = list[list[Variable]]


def convolve(machine: Machine, operation: Operation[Value], rows: int) -> None:
    """target = finish(bias + addend + weights @ source), where the operation's kind chooses `finish`.

    A tap of a dilated convolution is just another source row, shifted in time. The packed weights are
    (1 + sources, rows), biases first.
    """
    lanes = [vector * LANES for vector in range(TILE_VECTORS[rows])]
    weights = machine.weights + operation.weights
    for time in steps(machine.start, machine.stop, len(lanes) * LANES):
        tile = [[Variable(broadcast(weights, row)) for _ in lanes] for row in range(rows)]
        for index in steps(0, operation.sources):
            source = machine.arena + time + machine.table[operation.source + index]
            column = weights + (index + 1) * rows
            samples = [load(source, lane) for lane in lanes]
            for row, sums in enumerate(tile):
                _accumulate(sums, broadcast(column, row), samples)
        _finish(machine, operation, tile, time)


def _accumulate(sums: list[Variable], factor: Value, samples: list[Value]) -> None:
    for running, sample in zip(sums, samples, strict=True):
        running.set(fma(factor, sample, running.get()))


def _finish(machine: Machine, operation: Operation[Value], tile: TileSums, time: Value) -> None:
    cells = [cell for sums in tile for cell in sums]

    def places(operand: Value) -> list[Memory]:
        starts = [machine.row(operand, row) + time for row in range(len(tile))]
        return [start + vector * LANES for start in starts for vector in range(len(tile[0]))]

    with when(operation.addend > ABSENT):
        for cell, place in zip(cells, places(operation.addend), strict=True):
            cell.set(cell.get() + load(place, 0))
    with when(operation.kind.equals(Kind.CONVOLVE_RECTIFIER.value)):
        slope = broadcast(machine.weights, operation.slope)
        for cell in cells:
            cell.set(where_positive(cell.get(), cell.get(), cell.get() * slope))
    for cell, place in zip(cells, places(operation.target), strict=True):
        store(place, 0, cell.get())
    with when(operation.tally > ABSENT):
        for cell, place in zip(cells, places(operation.tally), strict=True):
            store(place, 0, load(place, 0) + cell.get())


Pointwise = Callable[[Machine, Operation[Value]], None]


def _each(machine: Machine, operation: Operation[Value], *operands: Value) -> Iterator[list[Memory]]:
    """Loops over rows and time, giving the place of one vector in each operand."""
    for row in steps(0, operation.rows):
        starts = [machine.row(operand, row) for operand in operands]
        for time in steps(machine.start, machine.stop, LANES):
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
    return load(target, 0) * sigmoid(load(source, 0))


POINTWISE: dict[Kind, Pointwise] = {
    Kind.TANH: partial(_tallied, result=lambda _, source: tanh(load(source, 0))),
    Kind.FAST_TANH: partial(_tallied, result=lambda _, source: fast_tanh(load(source, 0))),
    Kind.GATE: partial(_tallied, result=_gated),
}
