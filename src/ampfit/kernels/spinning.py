"""Worker threads that spin-wait between calls, for the passes of training, which follow each other closely.

Waking a thread takes up to a millisecond in a virtual machine, which is a fifth of a pass. So these spin for
a moment before they sleep.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from ampfit.kernels.simd import jit
from ampfit.kernels.simd.tracing import kernel_side, primitive
from ampfit.kernels.simd.values import ARCHITECTURE, INDEX, Memory, Value, builder, call_llvm
from ampfit.kernels.threads import Workers

_SPINS = 100_000  # about two milliseconds on x86, which covers an optimiser step and the next batch


class SpinningWorkers(Workers):
    def __init__(self, count: int) -> None:
        super().__init__(count)
        # Entry 0 counts the calls that have begun. Each other entry counts those that its task has finished.
        self._calls = np.zeros(count, np.int64)

    def run(self, task: Callable[[int], object], on_failure: Callable[[], None] = lambda: None) -> None:
        if self.count == 1:
            return super().run(task, on_failure)
        calls, number = self._calls, int(self._calls[0]) + 1

        def counted(index: int) -> None:
            if not index:
                for _ in range(
                    1, self.count
                ):  # queued after the tasks: each thread then spins until the next call
                    self._pool.submit(_await, calls[:1], number + 1)
                calls[0] = number
            try:
                task(index)
            finally:
                calls[index] = number
            if not index:
                _await(calls, number)

        return super().run(counted, on_failure)


@kernel_side
@primitive
def _load_atomic(counters: Memory, index: Value) -> Value:
    if ARCHITECTURE == "x86_64":  # leaves the core to its other hardware thread
        call_llvm("llvm.x86.sse2.pause", ir.VoidType())
    return Value(builder().load_atomic(counters.pointer(index, INDEX), "acquire", 8, typ=INDEX))


@jit
def _await(counters: NDArray[np.int64], least: int) -> None:
    """Spin until every counter reaches `least`. It gives up after a while, so it is no guarantee."""
    spins = 0
    for index in range(len(counters)):
        while spins < _SPINS and _load_atomic(counters, index) < least:
            spins += 1
