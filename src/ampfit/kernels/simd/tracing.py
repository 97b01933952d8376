"""Primitives: plain Python functions that kernels can call.

While Numba compiles a call, the function runs once on the stand-ins of values.py, and leaves LLVM
instructions behind. Python's own loops and lists therefore unroll, which keeps a tile of any shape in
registers, and compiles much faster than the same code would through Numba's type inference.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from ampfit.kernels.caching import Function
from ampfit.kernels.simd.values import FLOAT, INDEX, VECTOR, Memory, Value, builder, building


class VectorType(types.Type):  # type: ignore[misc]
    """Numba's name for one register of float32."""

    def __init__(self) -> None:
        super().__init__("float32_vector")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def _stand_in(context: Any, kind: Any, llvm: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("primitives take contiguous arrays only")
        array = context.make_array(kind)(context, builder(), llvm)
        return Memory(array.data, context.get_data_type(kind.dtype))
    if isinstance(kind, types.BaseTuple):
        items = [_stand_in(context, item, builder().extract_value(llvm, i)) for i, item in enumerate(kind)]
        return kind.instance_class(*items) if isinstance(kind, types.BaseNamedTuple) else tuple(items)
    if isinstance(kind, types.Float | types.Integer):
        plain = types.float32 if isinstance(kind, types.Float) else types.int64
        return Value(context.cast(builder(), llvm, kind, plain))
    return Value(llvm)


def _numba_type(result: Any) -> Any:
    if result is None:
        return types.none
    if isinstance(result, tuple | list):
        return types.Tuple([_numba_type(item) for item in result])
    known = {VECTOR: VectorType(), FLOAT: types.float32, INDEX: types.int64}
    return known[result.llvm.type]


def _llvm_value(context: Any, result: Any) -> Any:
    if result is None:
        return context.get_dummy_value()
    if isinstance(result, tuple | list):
        return context.make_tuple(builder(), _numba_type(result), [_llvm_value(context, i) for i in result])
    return result.llvm


def _trace(function: Callable[..., Any], context: Any, kinds: Sequence[Any], values: Sequence[Any]) -> Any:
    return function(*(_stand_in(context, kind, llvm) for kind, llvm in zip(kinds, values, strict=True)))


@cache
def _return_type(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    """Found by tracing into a module that is thrown away."""
    context = cpu_target.target_context
    signature = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
    scratch = ir.Function(ir.Module(), signature, "scratch")
    with building(ir.IRBuilder(scratch.append_basic_block())):
        return _numba_type(_trace(function, context, kinds, scratch.args))


def _register(name: Any, function: Callable[..., Any], *patterns: tuple[Any, ...]) -> None:
    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
            # These operators apply only if an operand is a vector. Numba handles the rest.
            if keywords or (name is not function and VectorType() not in kinds):
                return None
            return _return_type(function, tuple(kinds))(*kinds)

    def lower(context: Any, current: Any, signature: Any, values: Sequence[Any]) -> Any:
        with building(current):
            return _llvm_value(context, _trace(function, context, signature.args, values))

    Typing.key = name
    infer_global(name, types.Function(Typing))
    for pattern in patterns:
        lower_builtin(name, *pattern)(lower)


def primitive(function: Function) -> Function:
    """Let kernels call `function`, with positional arguments. Other primitives call it as it stands.

    Arrays arrive as `Memory`, numbers and vectors as `Value` (floats as float32), and tuples as tuples.
    It returns None, a `Value`, or a tuple or list of those.
    """
    _register(function, function, (types.VarArg(types.Any),))
    return function


def _register_operators() -> None:
    pairs = (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)
    for name in ("add", "sub", "mul", "truediv"):
        for spelling in (name, f"i{name}"):
            _register(getattr(operator, spelling), partial(getattr(operator, name)), *pairs)
    _register(operator.neg, Value.__neg__, (VectorType,))
    _register(abs, Value.__abs__, (VectorType,))


_register_operators()


def kernel_side(function: Callable[..., Any]) -> Callable[..., Any]:
    """For type checking only: a primitive that kernels alone call, with arrays and numbers."""
    return function
