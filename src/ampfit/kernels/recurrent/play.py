"""Play one signal through a stack of recurrent layers, a sample at a time."""

from typing import Any

from ampfit.audio.signal import Samples
from ampfit.kernels.recurrent.cells import SOURCE_FLOATS, SUMS, Activations, Cell, Tile, weighted_sum
from ampfit.kernels.simd import LANES, flush_denormals, jit, load, primitive, restore_denormals, store
from ampfit.kernels.simd.arithmetic import where
from ampfit.kernels.simd.values import Memory, Value, steps

# One layer's state is these rows. Its inputs are the last row of the layer before.
MEMORY, NEXT_HIDDEN, HIDDEN = range(3)
STATE_ROWS = 3


def _step_layer(
    cell: Cell,
    activations: Activations,
    matrix: Memory,
    state: Memory,
    inputs: Value,
    shape: tuple[Value, ...],
) -> None:
    units, input_sources, width, falling = shape
    below, memory, fresh, hidden = (state + row * width for row in (-1, MEMORY, NEXT_HIDDEN, HIDDEN))
    for count in steps(0, width, LANES):
        # Every other sample takes the blocks in reverse, starting with weights that are still in the cache.
        unit = where(falling > 0, width - LANES - count, count)
        block = matrix + unit * SUMS * (1 + input_sources + width)
        recurrent = block + (1 + input_sources) * SOURCE_FLOATS
        tile = Tile(1, SUMS)
        for source in steps(0, inputs):
            tile.add_outer(below + source, 0, block + (1 + source) * SOURCE_FLOATS, SUMS)
        for source in steps(0, units):
            tile.add_outer(hidden + source, 0, recurrent + source * SOURCE_FLOATS, cell.recurrent_sums)
        sums = [vector + load(block, index * LANES) for index, vector in enumerate(tile.row(0))]
        new_hidden, new_memory, _ = cell.step(activations, sums, load(memory, unit))
        store(fresh, unit, new_hidden)
        store(memory, unit, new_memory)
    for unit in steps(0, width, LANES):
        store(hidden, unit, load(fresh, unit))


@primitive
def _step(
    cell: Cell, activations: Activations, matrices: Any, head: Any, state: Any, layers: Any, shape: Any
) -> Any:
    units, input_sources, width, _ = shape
    for layer in steps(0, layers):
        matrix = matrices + layer * width * SUMS * (1 + input_sources + width)
        own_state = state + (layer + 1) * STATE_ROWS * width
        _step_layer(cell, activations, matrix, own_state, where(layer > 0, units, 1), shape)
    return weighted_sum(head, state + (layers * STATE_ROWS + HIDDEN) * width, width)


@jit
def play(
    cell: Cell,
    activations: Activations,
    matrices: Samples,
    head: Samples,
    state: Samples,
    units: int,
    dry: Samples,
    out: Samples,
) -> None:
    """`head` ends with its bias and the skip's gain. `state` starts with a layer for the dry sample."""
    flags = flush_denormals()
    layers, width = len(matrices), state.shape[2]
    for index in range(len(dry)):
        state[0, HIDDEN, 0] = dry[index]
        shape = (units, matrices.shape[2] - 1 - width, width, index % 2)
        summed = _step(cell, activations, matrices, head, state, layers, shape)
        out[index] = summed + head[width] + head[width + 1] * dry[index]
    restore_denormals(flags)
