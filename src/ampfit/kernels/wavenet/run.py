"""The kernel that plays a program."""

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import LANES, flush_denormals, jit, load, restore_denormals, store
from ampfit.kernels.simd.tracing import kernel_side, primitive
from ampfit.kernels.simd.values import Memory, Value, steps, when
from ampfit.kernels.wavenet.operations import (
    OPERATION_FIELDS,
    POINTWISE,
    TILE_ROWS,
    Kind,
    Machine,
    Operation,
    convolve,
)

Indices = NDArray[np.int64]


@kernel_side
@primitive
def _play_block(
    table: Memory, arena: Memory, weights: Memory, count: Value, start: Value, stop: Value
) -> None:
    machine = Machine(table, arena, weights, start, stop)
    for index in steps(0, count):
        operation = Operation(*(table[index * OPERATION_FIELDS + field] for field in range(OPERATION_FIELDS)))
        with when(operation.kind < Kind.TANH.value):
            for rows in TILE_ROWS:
                with when(operation.rows.equals(rows)):
                    convolve(machine, operation, rows)
        for kind, function in POINTWISE.items():
            with when(operation.kind.equals(kind.value)):
                function(machine, operation)


@kernel_side
@primitive
def _rewind(arena: Memory, histories: Memory, count: Value, distance: Value) -> None:
    """Move each row's history (an offset and a length, in whole vectors) back to the row's start."""
    for index in steps(0, count):
        row = arena + histories[2 * index]
        for time in steps(0, histories[2 * index + 1], LANES):
            store(row, time, load(row, time + distance))


_POSITION, _CAPACITY, _BLOCK, _OPERATIONS, _DRY_ROW, _OUTPUT_ROW = range(6)


def player_state(capacity: int, block: int, operations: int, dry_row: int, output_row: int) -> Indices:
    """One array, since each argument adds to the cost of a call."""
    return np.array([0, capacity, block, operations, dry_row, output_row], np.int64)


@jit
def play(
    table: Indices,
    arena: Samples,
    state: Indices,
    weights: Samples,
    histories: Indices,
    dry: Samples,
    out: Samples,
) -> None:
    """Play `dry` into `out`. Rows fill from left to right, and rewind when they are full."""
    flags = flush_denormals()
    done = 0
    while done < len(dry):
        start = state[_POSITION]
        count = min(len(dry) - done, state[_BLOCK])
        if start + count > state[_CAPACITY]:
            _rewind(arena, histories, len(histories), start)
            start = 0
        _copy(dry, done, arena, state[_DRY_ROW] + start, count)
        _play_block(table, arena, weights, state[_OPERATIONS], start, start + count)
        _copy(arena, state[_OUTPUT_ROW] + start, out, done, count)
        state[_POSITION] = start + count
        done += count
    restore_denormals(flags)


@kernel_side
@primitive
def _copy(source: Memory, source_start: Value, target: Memory, target_start: Value, count: Value) -> None:
    for index in steps(0, count):
        target[target_start + index] = source[source_start + index]
