"""Arithmetic beyond the operators. It serves vectors, and single floats too."""

from ampfit.kernels.target import LANES
from ampfit.kernels.tracing import primitive
from ampfit.kernels.values import FLOAT, VECTOR, Operand, Value, builder, call_llvm, convert, suffix, unify


@primitive
def splat(number: Operand) -> Value:
    """`number` in every lane."""
    return Value(convert(number, VECTOR))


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
