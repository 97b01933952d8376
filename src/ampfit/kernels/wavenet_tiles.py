"""The two register-tiled loops in which a WaveNet spends nearly all its time."""

from ampfit.kernels.simd import (
    LANES,
    LINE_FLOATS,
    broadcast,
    fma,
    load,
    prefetch,
    splat,
    store,
    where_positive,
)
from ampfit.kernels.values import Memory, Value, Variable, steps, when
from ampfit.kernels.wavenet_operations import ABSENT, TILE_VECTORS, Kind, Machine, Operation, tile_columns

Tile = list[list[Variable]]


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


def _finish(machine: Machine, operation: Operation[Value], tile: Tile, time: Value) -> None:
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
