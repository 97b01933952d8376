"""Vectors of LANES floats, for kernels and primitives alike.

Vectors take + - * / and abs, with each other and with numbers. Arrays are contiguous float32, indexed
flat and unchecked.
"""

import math

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ampfit.audio.signal import Samples
from ampfit.kernels.caching import inline, jit
from ampfit.kernels.simd.arithmetic import (
    fast_sigmoid,
    fast_tanh,
    fma,
    maximum,
    minimum,
    sigmoid,
    splat,
    tanh,
    total,
    where_positive,
)
from ampfit.kernels.simd.tracing import primitive
from ampfit.kernels.simd.values import (
    ARCHITECTURE,
    INDEX,
    INT8,
    INT32,
    LANES,
    REGISTERS,
    VECTOR,
    Memory,
    Operand,
    Value,
    builder,
    call_llvm,
    convert,
    widen,
)

__all__ = [
    "LANES", "REGISTERS", "aligned_zeros", "broadcast", "fast_sigmoid", "fast_tanh", "flush_denormals", "fma",
    "inline", "jit", "load", "maximum", "minimum", "primitive", "restore_denormals", "round_up", "sigmoid",
    "splat", "store", "tanh", "total", "where_positive",
]  # fmt: skip

LINE_FLOATS = 16  # in one cache line


@primitive
def load(array: Memory | Samples, index: Value | int) -> Value:
    """The LANES floats from `index` on, aligned or not."""
    return Value(builder().load(_memory(array).pointer(index, VECTOR), align=4, typ=VECTOR))


@primitive
def store(array: Memory | Samples, index: Value | int, vector: Operand) -> None:
    builder().store(convert(vector, VECTOR), _memory(array).pointer(index, VECTOR), align=4)


@primitive
def broadcast(array: Memory | Samples, index: Value | int) -> Value:
    """The float at `index`, in every lane."""
    return splat(_memory(array)[index])


@primitive
def prefetch(array: Memory | Samples, index: Value | int) -> None:
    """Ask for the cache line at `index`, which may lie outside the array, without waiting for it."""
    read, second_level, data = INT32(0), INT32(2), INT32(1)
    call_llvm(
        "llvm.prefetch.p0", ir.VoidType(), _memory(array).pointer(index, INT8), read, second_level, data
    )


def _memory(array: Memory | Samples) -> Memory:
    if not isinstance(array, Memory) or array.element != VECTOR.element:
        raise TypeError("vectors move to and from float32 arrays, inside kernels only")
    return array


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> Samples:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + LINE_FLOATS, np.float32)
    start = -spare.ctypes.data // spare.itemsize % LINE_FLOATS
    return spare[start : start + size].reshape(shape)


# x86 has one flag for results and one for operands; ARM has one for both.
# Decaying tails reach denormal floats, which many processors handle a hundred times slower.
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
