"""Vectors of LANES floats, for kernels and primitives alike.

Vectors take + - * / and abs, with each other and with numbers. Arrays are contiguous float32, indexed
flat and unchecked.
"""

import math

import numpy as np
from llvmlite import ir

from ampfit.audio.signal import Samples
from ampfit.kernels.activations import fast_sigmoid, fast_tanh, sigmoid, tanh
from ampfit.kernels.arithmetic import fma, maximum, minimum, splat, total, where_positive
from ampfit.kernels.caching import inline, jit
from ampfit.kernels.denormals import flush_denormals, restore_denormals
from ampfit.kernels.target import LANES, REGISTERS
from ampfit.kernels.tracing import primitive
from ampfit.kernels.values import INT8, INT32, VECTOR, Memory, Operand, Value, builder, call_llvm, convert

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
