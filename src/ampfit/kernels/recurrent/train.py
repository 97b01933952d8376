"""Forward and backward passes of one recurrent layer, over a group of ROWS signals.

Each weight that is loaded serves the whole group. Matrices are laid out as cells.py says, and
`width` is the number of units rounded up to whole vectors.
"""

from typing import Any, NamedTuple

from ampfit.kernels.recurrent.cells import SOURCE_FLOATS, SUMS, Activations, Cell, Tile, weighted_sum
from ampfit.kernels.simd import (
    LANES,
    REGISTERS,
    broadcast,
    flush_denormals,
    fma,
    jit,
    load,
    prefetch,
    primitive,
    restore_denormals,
    splat,
    store,
)
from ampfit.kernels.simd.values import Value, Variable, steps

ROWS = REGISTERS // (2 * SUMS)  # a tile takes half of the registers
CHUNK_STEPS = 16  # the weights' gradient is gathered this often, while its operands are still in the cache
FEEDS = 2  # the first sources that are not hidden values: a constant 1 for the bias, and the dry sample


class Layer(NamedTuple):
    """Arrays to Python, and `Memory` inside a primitive."""

    matrix: Any  # (block, feeds + width, SUMS, LANES)
    transposed: Any  # (block, recurrent sums, LANES, width)
    head: Any  # (width,)
    units: Any
    width: Any
    feeds: Any  # FEEDS and any knobs, in pairs


class Tape(NamedTuple):
    """What one group's forward pass leaves for its backward pass."""

    feeds: Any  # (step, ROWS, feeds)
    hidden: Any  # (1 + step, ROWS, width), starting with the state before the first step
    derivatives: Any  # (step, block, ROWS, the cell's derivatives, LANES)
    memory: Any  # (ROWS, width), the latest only
    output: Any  # (step, ROWS)


class Gradients(NamedTuple):
    """One group's gradients. `output` is given; `matrix` and `head` are the results."""

    output: Any  # (step, ROWS)
    hidden: Any  # (ROWS, width), at the step in hand
    memory: Any  # likewise
    sums: Any  # (block, CHUNK_STEPS, ROWS, SUMS, LANES)
    matrix: Any
    head: Any


def _block_start(layer: Layer, unit: Value) -> Any:
    return unit * SUMS * (layer.feeds + layer.width)


def _derivatives(cell: Cell, layer: Layer, tape: Tape, step: Value, unit: Value, row: int) -> Any:
    return tape.derivatives + ((step * layer.width + unit) * ROWS + row * LANES) * cell.derivatives


def _block_sums(gradients: Gradients, unit: Value) -> Any:
    return gradients.sums + unit * CHUNK_STEPS * ROWS * SUMS


@primitive
def _step(cell: Cell, activations: Activations, layer: Layer, tape: Tape, step: Any) -> None:
    width, feeds = layer.width, layer.feeds
    before, after = (tape.hidden + (step + ahead) * ROWS * width for ahead in (0, 1))
    for unit in steps(0, width, LANES):
        block, tile = layer.matrix + _block_start(layer, unit), Tile(ROWS, SUMS)
        for feed in steps(0, feeds):
            tile.add_outer(tape.feeds + step * ROWS * feeds + feed, feeds, block + feed * SOURCE_FLOATS, SUMS)
        for source in steps(0, layer.units):
            prefetch(_derivatives(cell, layer, tape, step, unit, 0), source * LANES)
            tile.add_outer(
                before + source, width, block + (feeds + source) * SOURCE_FLOATS, cell.recurrent_sums
            )
        for row in range(ROWS):
            place = row * width + unit
            hidden, memory, derivatives = cell.step(activations, tile.row(row), load(tape.memory, place))
            store(after, place, hidden)
            store(tape.memory, place, memory)
            for index, derivative in enumerate(derivatives):
                store(_derivatives(cell, layer, tape, step, unit, row), index * LANES, derivative)
    for row in range(ROWS):
        tape.output[step * ROWS + row] = weighted_sum(layer.head, after + row * width, width)


@jit
def forward(cell: Cell, activations: Activations, layer: Layer, tape: Tape, length: int) -> None:
    """Fill the tape. The output lacks the head's bias and the skip."""
    flags = flush_denormals()
    for step in range(length):
        _step(cell, activations, layer, tape, step)
    restore_denormals(flags)


@primitive
def _back_to_sums(cell: Cell, layer: Layer, tape: Tape, gradients: Gradients, step: Any, slot: Any) -> None:
    """Through the head and the cell. `slot` is the step's place in its chunk."""
    for unit in steps(0, layer.width, LANES):
        head, head_gradient = load(layer.head, unit), splat(0.0)
        for row in range(ROWS):
            place, output = row * layer.width + unit, broadcast(gradients.output, step * ROWS + row)
            after = load(tape.hidden, (step + 1) * ROWS * layer.width + place)
            head_gradient = fma(output, after, head_gradient)
            saved = _derivatives(cell, layer, tape, step, unit, row)
            sums, memory = cell.step_back(
                [load(saved, index * LANES) for index in range(cell.derivatives)],
                fma(output, head, load(gradients.hidden, place)),
                load(gradients.memory, place),
            )
            store(gradients.hidden, place, 0.0)
            store(gradients.memory, place, memory)
            for index, vector in enumerate(sums):
                store(
                    _block_sums(gradients, unit), (slot * ROWS + row) * SOURCE_FLOATS + index * LANES, vector
                )
        store(gradients.head, unit, load(gradients.head, unit) + head_gradient)


@primitive
def _back_to_hidden(cell: Cell, layer: Layer, tape: Tape, gradients: Gradients, step: Any, slot: Any) -> None:
    """Through the recurrent weights, in the widest tiles that fit.

    Meanwhile it fetches the step before from the tape, which is too long to stay in the cache.
    """
    width, done = layer.width, Variable(layer.width * 0)
    for vectors in (4, 2, 1):
        for target in steps(done.get(), width - (vectors - 1) * LANES, vectors * LANES):
            tile = Tile(ROWS, vectors)
            for unit in steps(0, width, LANES):
                sums = _block_sums(gradients, unit) + slot * ROWS * SOURCE_FLOATS
                weights = layer.transposed + unit * cell.recurrent_sums * width + target
                derivatives = _derivatives(cell, layer, tape, step - 1, unit, 0)
                for line in range(ROWS):
                    prefetch(tape.hidden, (step * width + unit) * ROWS + line * LANES)
                for source in steps(0, cell.recurrent_sums * LANES):
                    prefetch(derivatives, source * -(-ROWS * cell.derivatives // cell.recurrent_sums))
                    tile.add_outer(sums + source, SOURCE_FLOATS, weights + source * width, vectors)
            tile.add_to(gradients.hidden + target, width)
            done.set(target + vectors * LANES)


@primitive
def _gather_matrix(cell: Cell, layer: Layer, tape: Tape, gradients: Gradients, start: Any, stop: Any) -> None:
    """Add each source times each sum's gradient, over one chunk."""
    width, count = layer.width, (stop - start) * ROWS
    feeds, hidden = tape.feeds + start * ROWS * layer.feeds, tape.hidden + start * ROWS * width
    for unit in steps(0, width, LANES):
        sums, block = _block_sums(gradients, unit), gradients.matrix + _block_start(layer, unit)
        for feed in steps(0, layer.feeds, FEEDS):
            tile = Tile(FEEDS, SUMS)
            for index in steps(0, count):
                tile.add_outer(feeds + index * layer.feeds + feed, 1, sums + index * SOURCE_FLOATS, SUMS)
            tile.add_to(block + feed * SOURCE_FLOATS, SOURCE_FLOATS)
        for source in steps(0, layer.units, ROWS):
            tile = Tile(ROWS, cell.recurrent_sums)
            for index in steps(0, count):
                tile.add_outer(
                    hidden + index * width + source, 1, sums + index * SOURCE_FLOATS, cell.recurrent_sums
                )
            tile.add_to(block + (layer.feeds + source) * SOURCE_FLOATS, SOURCE_FLOATS)


@jit
def backward(cell: Cell, layer: Layer, tape: Tape, gradients: Gradients, length: int) -> None:
    """Add to `gradients`, whose hidden values and memory start as those after the last step."""
    flags = flush_denormals()
    for stop in range(length, 0, -CHUNK_STEPS):
        start = max(stop - CHUNK_STEPS, 0)
        for step in range(stop - 1, start - 1, -1):
            _back_to_sums(cell, layer, tape, gradients, step, step - start)
            _back_to_hidden(cell, layer, tape, gradients, step, step - start)
        _gather_matrix(cell, layer, tape, gradients, start, stop)
    restore_denormals(flags)
