"""Arithmetic beyond the operators, for vectors and single floats.

tanh and sigmoid come to float32's precision, and as NAM's plugin approximates them.
"""

from collections.abc import Sequence

from llvmlite import ir

from ampfit.kernels.simd.tracing import primitive
from ampfit.kernels.simd.values import (
    FLOAT,
    INT32,
    LANES,
    VECTOR,
    Operand,
    Value,
    builder,
    call_llvm,
    convert,
    suffix,
    unify,
)


@primitive
def splat(number: Operand) -> Value:
    """`number` in every lane."""
    return Value(convert(number, VECTOR))


def lane_numbers() -> Value:
    return Value(VECTOR([float(lane) for lane in range(LANES)]))


@primitive
def fma(factor: Operand, other: Operand, addend: Operand) -> Value:
    """factor * other + addend, in one instruction where the processor has it."""
    operands = unify(factor, other, addend)
    return Value(call_llvm(f"llvm.fmuladd.{suffix(operands[0])}", operands[0].type, *operands))


@primitive
def total(vector: Value) -> Value:
    """The sum of the lanes."""
    name = f"llvm.vector.reduce.fadd.v{LANES}f32"
    return Value(call_llvm(name, FLOAT, FLOAT(-0.0), vector.llvm, fastmath=("reassoc",)))


def transposed(vectors: Sequence[Value]) -> list[Value]:
    """Of LANES vectors. Each round swaps one bit of a lane's number with that bit of its vector's."""
    rows = [vector.llvm for vector in vectors]
    for bit in (1 << power for power in range(LANES.bit_length() - 1)):
        low = [lane - bit + LANES if lane & bit else lane for lane in range(LANES)]
        masks = [ir.Constant(ir.VectorType(INT32, LANES), [n + shift for n in low]) for shift in (0, bit)]
        rows = [
            builder().shuffle_vector(rows[row & ~bit], rows[row | bit], masks[bool(row & bit)])
            for row in range(LANES)
        ]
    return [Value(row) for row in rows]


def square_root(value: Value) -> Value:
    return Value(call_llvm(f"llvm.sqrt.{suffix(value.llvm)}", value.llvm.type, value.llvm))


def where(condition: Value, chosen: Operand, otherwise: Operand) -> Value:
    kind = [splat(0.0)] if hasattr(condition.llvm.type, "count") else []
    return Value(builder().select(condition.llvm, *unify(chosen, otherwise, *kind)[:2]))


@primitive
def where_positive(test: Value, chosen: Operand, otherwise: Operand) -> Value:
    return where(test > 0, chosen, otherwise)


@primitive
def minimum(value: Value, limit: Operand) -> Value:
    """A NaN in `value` stays, so that training notices it."""
    return where(value > limit, limit, value)


@primitive
def maximum(value: Value, limit: Operand) -> Value:
    """A NaN in `value` stays, so that training notices it."""
    return where(value < limit, limit, value)


# A minimax fit of tanh(x) / x as a ratio of polynomials in x², up to where float32 reaches 1.
_SATURATION = 8.0
_NUMERATOR = (1.0, 0.134467944, 0.00357431214, 2.19391031e-05, 1.52924272e-08)
_DENOMINATOR = (1.0, 0.467801237, 0.0261747994, 0.000341571661, 8.54768161e-07)

# The constants of fast_tanh in NeuralAmpModelerCore's activations.h.
_A, _B, _C = 2.45550750702956, 0.893229853513558, 0.821226666969744
_D, _E = 2.44506634652299, 0.814642734961073


def _polynomial(x: Value, rising_coefficients: Sequence[float]) -> Value:
    constant, *higher = rising_coefficients
    rest: Operand = higher[0] if len(higher) == 1 else _polynomial(x, higher)
    return fma(rest, x, constant)


@primitive
def tanh(x: Value) -> Value:
    """Within 5e-7 of the true value."""
    x = maximum(minimum(x, _SATURATION), -_SATURATION)
    square = x * x
    return x * _polynomial(square, _NUMERATOR) / _polynomial(square, _DENOMINATOR)


@primitive
def sigmoid(x: Value) -> Value:
    return fma(tanh(x * 0.5), 0.5, 0.5)


def _fast_ratio(size: Value) -> tuple[Value, Value]:
    """fast_tanh(x) / x, as a numerator and a denominator in |x|."""
    return _polynomial(size, (_A, _A, _B, _C)), _polynomial(size, (_D, _D, _D * _E, 1.0, _E))


@primitive
def fast_tanh(x: Value) -> Value:
    numerator, denominator = _fast_ratio(abs(x))
    return x * numerator / denominator


@primitive
def fast_tanh_derivative(x: Value) -> Value:
    """The derivative of `fast_tanh`, which is not quite 1 - fast_tanh²."""
    size = abs(x)
    numerator, denominator = _fast_ratio(size)
    rise = _polynomial(size, (_A, 2 * _A, 3 * _B, 4 * _C))
    denominator_rise = _polynomial(size, (_D, 2 * _D * _E, 3.0, 4 * _E))
    return (rise - size * numerator / denominator * denominator_rise) / denominator


@primitive
def fast_sigmoid(x: Value) -> Value:
    return fma(fast_tanh(x * 0.5), 0.5, 0.5)
