"""The kernel that runs either pass of training."""

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import (
    LANES,
    LINE_FLOATS,
    flush_denormals,
    jit,
    load,
    prefetch,
    restore_denormals,
    store,
    total,
)
from ampfit.kernels.simd.hints import turns
from ampfit.kernels.simd.tracing import kernel_side, primitive
from ampfit.kernels.simd.values import FLOAT, Memory, Value, Variable, steps
from ampfit.kernels.wavenet.run import Indices
from ampfit.kernels.wavenet.training.barrier import arrive, have_arrived
from ampfit.kernels.wavenet.training.machine import Block, Machine, Stage
from ampfit.kernels.wavenet.training.operations import perform


@kernel_side
@primitive
def _run_share(
    arrays: tuple[Memory, ...], row: Memory, gradient: Memory, member: Value, members: Value
) -> None:
    machine, stage = Machine(*arrays), Stage(*(row[field] for field in range(len(Stage._fields))))
    for number in steps(stage.blocks * member / members, stage.blocks * (member + 1) / members):
        places = machine.places + stage.first_place + number * stage.places
        for line in turns(stage.places, LINE_FLOATS):
            prefetch(Memory(places.llvm, FLOAT), stage.places + line)
        block = Block(places, Variable(stage.first_fetch), stage.places)
        for index in steps(stage.first, stage.last):
            perform(machine, index, block)
    # Add up the lanes of each sum, and empty it for the next stage.
    for slot in steps(0, stage.slots):
        gradient[stage.first_slot + slot] = total(load(machine.sums, slot * LANES))
        store(machine.sums, slot * LANES, 0.0)


@jit
def train_stages(
    table: Indices,
    places: NDArray[np.int32],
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
        _run_share((table, places, arena, origins, weights, sums), stages[done], gradient, member, len(team))
        done += 1
    restore_denormals(flags)
    return done
