"""The kernels that run a program: one for playing, and one for both passes of training."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import (
    LANES,
    flush_denormals,
    jit,
    load,
    maximum,
    minimum,
    restore_denormals,
    store,
    total,
)
from ampfit.kernels.simd.tracing import kernel_side, primitive
from ampfit.kernels.simd.values import Memory, Value, steps, when
from ampfit.kernels.wavenet.barrier import arrive, have_arrived
from ampfit.kernels.wavenet.operations import (
    BACKWARD,
    FORWARD,
    GRANULE,
    OPERATION_FIELDS,
    TILE_ROWS,
    Kind,
    Machine,
    Operation,
    Pointwise,
    convolve,
    correlate,
)

Indices = NDArray[np.int64]


def _operations(
    table: Memory, first: Value | int, last: Value, start: Value, stop: Value
) -> Iterator[Operation[Value]]:
    """Loops over the operations that have work between `start` and `stop`, cut to that range."""
    for index in steps(first, last):
        whole = Operation(*(table[index * OPERATION_FIELDS + field] for field in range(OPERATION_FIELDS)))
        operation = whole._replace(start=maximum(whole.start, start), stop=minimum(whole.stop, stop))
        with when(operation.start < operation.stop):
            yield operation


def _tile_rows(operation: Operation[Value], condition: Value) -> Iterator[int]:
    """If `condition` holds, branches to the unrolled loop that fits the operation."""
    with when(condition):
        for rows in TILE_ROWS:
            with when(operation.rows.equals(rows)):
                yield rows


def _perform(machine: Machine, operation: Operation[Value], pointwise: Mapping[Kind, Pointwise]) -> None:
    for rows in _tile_rows(operation, operation.kind < Kind.CORRELATE.value):
        convolve(machine, operation, rows)
    for kind, function in pointwise.items():
        with when(operation.kind.equals(kind.value)):
            function(machine, operation)


@kernel_side
@primitive
def _play_block(arrays: tuple[Memory, ...], count: Value, start: Value, stop: Value) -> None:
    machine = Machine(*arrays)
    for operation in _operations(machine.table, 0, count, start, stop):
        _perform(machine, operation, FORWARD)


@kernel_side
@primitive
def _train_block(
    arrays: tuple[Memory, ...], sums: Memory, first: Value, last: Value, start: Value, stop: Value
) -> None:
    machine = Machine(*arrays)
    for operation in _operations(machine.table, first, last, start, stop):
        _perform(machine, operation, FORWARD | BACKWARD)
        for rows in _tile_rows(operation, operation.kind.equals(Kind.CORRELATE.value)):
            correlate(machine, operation, rows, sums)


@kernel_side
@primitive
def _collect(sums: Memory, count: Value, gradient: Memory, first: Value) -> None:
    """Add up the lanes of each sum, and empty it for the next stage."""
    for slot in steps(0, count):
        gradient[first + slot] = total(load(sums, slot * LANES))
        store(sums, slot * LANES, 0.0)


@jit
def train_stages(
    table: Indices,
    arena: Samples,
    origins: Indices,
    weights: Samples,
    stages: Indices,
    sums: Samples,
    gradient: Samples,
    team: Indices,
    member: int,
    done: int,
) -> int:
    """Run this member's share of one window's stages, from `done` on. Returns how many are done.

    The team meets before each stage. If the others keep it waiting, this returns early, so that the
    caller can give up the core and come back.
    """
    flags = flush_denormals()
    while done < len(stages):
        arrive(team, member, done + 1)
        if not have_arrived(team, len(team), done + 1):
            break
        first, last, start, stop, block, first_slot, slots = stages[done]
        granules = (stop - start) // GRANULE
        stop = start + granules * (member + 1) // len(team) * GRANULE
        start += granules * member // len(team) * GRANULE
        for time in range(start, stop, block):
            _train_block((table, arena, origins, weights), sums, first, last, time, min(time + block, stop))
        _collect(sums, slots, gradient, first_slot)
        done += 1
    restore_denormals(flags)
    return done


@kernel_side
@primitive
def _rewind(arena: Memory, histories: Memory, count: Value, distance: Value) -> None:
    """Move each row's history (an offset and a length, in whole vectors) back to the row's start."""
    for index in steps(0, count):
        row = arena + histories[2 * index]
        for time in steps(0, histories[2 * index + 1], LANES):
            store(row, time, load(row, time + distance))


_POSITION, _CAPACITY, _BLOCK, _OPERATIONS, _DRY_ROW, _OUTPUT_ROW = range(1, 7)


def player_state(capacity: int, block: int, operations: int, dry_row: int, output_row: int) -> Indices:
    """One array, since each argument adds to the cost of a call. It begins with the only space's origin."""
    return np.array([0, 0, capacity, block, operations, dry_row, output_row], np.int64)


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
        _play_block((table, arena, state, weights), state[_OPERATIONS], start, start + count)
        _copy(arena, state[_OUTPUT_ROW] + start, out, done, count)
        state[_POSITION] = start + count
        done += count
    restore_denormals(flags)


@kernel_side
@primitive
def _copy(source: Memory, source_start: Value, target: Memory, target_start: Value, count: Value) -> None:
    for index in steps(0, count):
        target[target_start + index] = source[source_start + index]
