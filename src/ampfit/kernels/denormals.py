"""Decaying tails reach denormal floats, which many processors handle a hundred times slower."""

from llvmlite import ir
from numba.core import cgutils

from ampfit.kernels.target import ARCHITECTURE
from ampfit.kernels.tracing import primitive
from ampfit.kernels.values import INDEX, INT32, Value, builder, call_llvm, widen

# x86 has one flag for results and one for operands; ARM has one for both.
_FLUSH_FLAGS = {"x86_64": 1 << 15 | 1 << 6, "aarch64": 1 << 24}.get(ARCHITECTURE, 0)


def _read_flags() -> Value:
    if ARCHITECTURE == "x86_64":
        slot = cgutils.alloca_once(builder(), INT32)
        call_llvm("llvm.x86.sse.stmxcsr", ir.VoidType(), builder().bitcast(slot, cgutils.voidptr_t))
        return widen(builder().load(slot))
    return Value(call_llvm("llvm.aarch64.get.fpcr", INDEX) if ARCHITECTURE == "aarch64" else INDEX(0))


@primitive
def restore_denormals(flags: Value) -> None:
    """Give the thread back the flags that `flush_denormals` returned."""
    if ARCHITECTURE == "x86_64":
        slot = cgutils.alloca_once_value(builder(), builder().trunc(flags.llvm, INT32))
        call_llvm("llvm.x86.sse.ldmxcsr", ir.VoidType(), builder().bitcast(slot, cgutils.voidptr_t))
    elif ARCHITECTURE == "aarch64":
        call_llvm("llvm.aarch64.set.fpcr", ir.VoidType(), flags.llvm)


@primitive
def flush_denormals() -> Value:
    """Make this thread treat denormals as zero. Returns the flags as they were."""
    flags = _read_flags()
    restore_denormals(Value(builder().or_(flags.llvm, INDEX(_FLUSH_FLAGS))))
    return flags
