"""How the threads that share one window wait for each other. Each has a counter on its own cache line."""

import numpy as np
from numpy.typing import NDArray

from ampfit.kernels.simd.arithmetic import minimum, where
from ampfit.kernels.simd.tracing import kernel_side, primitive
from ampfit.kernels.simd.values import INDEX, Memory, Value, Variable, builder, steps

_SPACING = 16  # counters in 128 bytes, the longest cache line in use
_SPINS = 50_000  # some tens of microseconds: longer than a running teammate lags, short beside a time slice


def new_team(size: int) -> NDArray[np.int64]:
    return np.zeros((size, _SPACING), np.int64)


def disband(team: NDArray[np.int64]) -> None:
    """Release every waiting thread, because one of them has failed."""
    team[:] = np.iinfo(np.int64).max


@kernel_side
@primitive
def arrive(team: Memory, member: Value, meeting: Value) -> None:
    """A store with release ordering: a thread that sees it also sees this member's earlier writes."""
    builder().atomic_rmw("max", team.pointer(member * _SPACING, INDEX), meeting.llvm, "release")


@kernel_side
@primitive
def have_arrived(team: Memory, size: Value, meeting: Value) -> Value:
    """1 if every member reaches `meeting` within a short spin, and 0 if not."""
    function = builder().function
    spin, leave = function.append_basic_block("spin"), function.append_basic_block("leave")
    spins = Variable(Value(INDEX(0)))
    builder().branch(spin)
    builder().position_at_end(spin)
    slowest = Variable(meeting)
    for member in steps(0, size):
        counter = builder().load_atomic(team.pointer(member * _SPACING, INDEX), "acquire", 8, typ=INDEX)
        slowest.set(minimum(slowest.get(), Value(counter)))
    spins.set(spins.get() + 1)
    waiting = slowest.get() < meeting
    builder().cbranch(builder().and_(waiting.llvm, (spins.get() < _SPINS).llvm), spin, leave)
    builder().position_at_end(leave)
    return where(waiting, 0, 1)
