"""Play one signal through a stack of recurrent layers, a sample at a time.

Each sample waits for the one before, so the time goes in latencies. So blocks of units are summed in pairs,
and an LSTM's second tanh has a loop of its own, whose turns the processor overlaps.
"""

from typing import Any

from ampfit.audio.signal import Samples
from ampfit.kernels.caching import block_jit
from ampfit.kernels.recurrent.cells import (
    SOURCE_FLOATS,
    SUMS,
    Activations,
    AsPlayed,
    Cell,
    Exact,
    Gru,
    Lstm,
    Tile,
    weighted_sum,
)
from ampfit.kernels.simd import LANES, flush_denormals, inline, load, primitive, restore_denormals, store
from ampfit.kernels.simd.arithmetic import where
from ampfit.kernels.simd.values import Memory, Value, steps, when

# One layer's state is these rows. Its inputs are the last row of the layer before.
MEMORY, GATE, HIDDEN = range(3)
STATE_ROWS = 3

_PAIR = 2 * LANES  # two blocks have the eight running sums that keep two multiply-add units busy


def _remember(
    cell: Cell,
    activations: Activations,
    matrix: Memory,
    state: Memory,
    firsts: list[Value],
    shape: tuple[Value, ...],
) -> None:
    """Renew the memory and the gate of the blocks that start at these units."""
    units, inputs, input_sources, width = shape
    below, memory, gates, hidden = (state + row * width for row in (-1, MEMORY, GATE, HIDDEN))
    blocks = [(Tile(1, SUMS), matrix + unit * SUMS * (1 + input_sources + width)) for unit in firsts]
    for source in steps(0, inputs):
        for tile, block in blocks:
            tile.add_outer(below + source, 0, block + (1 + source) * SOURCE_FLOATS, SUMS)
    for source in steps(0, units):
        for tile, block in blocks:
            weights = block + (1 + input_sources + source) * SOURCE_FLOATS
            tile.add_outer(hidden + source, 0, weights, cell.recurrent_sums)
    for (tile, block), unit in zip(blocks, firsts, strict=True):
        sums = [vector + load(block, index * LANES) for index, vector in enumerate(tile.row(0))]
        gate, new_memory = cell.remember(activations, sums, load(memory, unit))
        store(gates, unit, gate)
        store(memory, unit, new_memory)


def _step_layer(
    cell: Cell,
    activations: Activations,
    matrix: Memory,
    state: Memory,
    shape: tuple[Value, ...],
    falling: Value,
) -> None:
    width = shape[-1]
    paired = width / _PAIR * _PAIR
    for count in steps(0, paired, _PAIR):
        # Every other sample takes the blocks in reverse, starting with weights that are still in the cache.
        unit = where(falling > 0, paired - _PAIR - count, count)
        _remember(cell, activations, matrix, state, [unit, unit + LANES], shape)
    with when(paired < width):
        _remember(cell, activations, matrix, state, [paired], shape)
    memory, gates, hidden = (state + row * width for row in (MEMORY, GATE, HIDDEN))
    for unit in steps(0, width, LANES):
        store(hidden, unit, cell.emit(activations, load(gates, unit), load(memory, unit)))


@primitive
def _step(
    cell: Cell, activations: Activations, matrices: Any, head: Any, state: Any, layers: Any, shape: Any
) -> Any:
    units, input_sources, width, falling = shape
    for layer in steps(0, layers):
        matrix = matrices + layer * width * SUMS * (1 + input_sources + width)
        own_state = state + (layer + 1) * STATE_ROWS * width
        own_shape = units, where(layer > 0, units, 1), input_sources, width
        _step_layer(cell, activations, matrix, own_state, own_shape, falling)
    return weighted_sum(head, state + (layers * STATE_ROWS + HIDDEN) * width, width)


@inline
def _play(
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


# A kernel for each kind: Numba takes as long to recognise two named tuples as to play ten samples.
@block_jit
def _lstm(matrices: Samples, head: Samples, state: Samples, units: int, dry: Samples, out: Samples) -> None:
    _play(Lstm(), Exact(), matrices, head, state, units, dry, out)


@block_jit
def _lstm_as_played(
    matrices: Samples, head: Samples, state: Samples, units: int, dry: Samples, out: Samples
) -> None:
    _play(Lstm(), AsPlayed(), matrices, head, state, units, dry, out)


@block_jit
def _gru(matrices: Samples, head: Samples, state: Samples, units: int, dry: Samples, out: Samples) -> None:
    _play(Gru(), Exact(), matrices, head, state, units, dry, out)


@block_jit
def _gru_as_played(
    matrices: Samples, head: Samples, state: Samples, units: int, dry: Samples, out: Samples
) -> None:
    _play(Gru(), AsPlayed(), matrices, head, state, units, dry, out)


# By the cell, and whether it is as played.
KERNELS = {
    ("lstm", False): _lstm,
    ("lstm", True): _lstm_as_played,
    ("gru", False): _gru,
    ("gru", True): _gru_as_played,
}
