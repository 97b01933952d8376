"""The processor's vectors, and stand-ins for run-time values, whose arithmetic emits LLVM instructions.

The processor is the host, or what NUMBA_CPU_NAME and NUMBA_CPU_FEATURES say. tracing.py uses the stand-ins.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from llvmlite.binding import get_process_triple
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features


def register_file(architecture: str, features: str) -> tuple[int, int]:
    """Floats in one vector register, and how many such registers there are."""
    enabled = features.split(",")
    if "+avx512f" in enabled:
        return 16, 32
    if "+avx" in enabled or "+avx2" in enabled:
        return 8, 16
    return (4, 32) if architecture == "aarch64" else (4, 16)


ARCHITECTURE: str = get_process_triple().split("-")[0].replace("arm64", "aarch64")
LANES, REGISTERS = register_file(
    ARCHITECTURE, get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)


FLOAT, INDEX, INT32, INT8 = ir.FloatType(), ir.IntType(64), ir.IntType(32), ir.IntType(8)
VECTOR = ir.VectorType(FLOAT, LANES)

_builders: list[Any] = []  # Numba compiles under a global lock


def builder() -> Any:
    return _builders[-1]


@contextmanager
def building(current: Any) -> Iterator[None]:
    _builders.append(current)
    try:
        yield
    finally:
        _builders.pop()


def call_llvm(name: str, returns: Any, *arguments: Any, **options: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder().module, signature, name)
    return builder().call(function, arguments, **options)


def convert(operand: "Operand", kind: Any) -> Any:
    """`operand` as an LLVM value of a type at least as wide: integer, then float, then vector."""
    if not isinstance(operand, Value):
        return ir.Constant(kind, [float(operand)] * LANES if kind == VECTOR else operand)
    if operand.llvm.type == kind:
        return operand.llvm
    if kind == FLOAT:
        return builder().sitofp(operand.llvm, FLOAT)
    blank = ir.Constant(VECTOR, ir.Undefined)
    first_lane = builder().insert_element(blank, convert(operand, FLOAT), INT32(0))
    return builder().shuffle_vector(first_lane, blank, ir.Constant(ir.VectorType(INT32, LANES), None))


def unify(*operands: "Operand") -> list[Any]:
    """The operands as LLVM values of the widest type among them."""
    kinds = [
        operand.llvm.type if isinstance(operand, Value) else FLOAT if isinstance(operand, float) else INDEX
        for operand in operands
    ]
    widest = next(kind for kind in (VECTOR, FLOAT, INDEX) if kind in kinds)
    return [convert(operand, widest) for operand in operands]


def _arithmetic(integer: str, real: str, swap: bool = False) -> Callable[["Value", "Operand"], "Value"]:
    def method(self: "Value", other: "Operand") -> "Value":
        left, right = unify(other, self) if swap else unify(self, other)
        return Value(getattr(builder(), integer if left.type == INDEX else real)(left, right))

    return method


def _comparison(symbol: str) -> Callable[["Value", "Operand"], "Value"]:
    def method(self: "Value", other: "Operand") -> "Value":
        left, right = unify(self, other)
        compare = builder().icmp_signed if left.type == INDEX else builder().fcmp_ordered
        return Value(compare(symbol, left, right))

    return method


class Value:
    """An integer, a float32, a vector of float32, or the result of comparing two of those."""

    def __init__(self, llvm: Any) -> None:
        self.llvm = llvm

    __add__ = __radd__ = _arithmetic("add", "fadd")
    __mul__ = __rmul__ = _arithmetic("mul", "fmul")
    __sub__, __rsub__ = _arithmetic("sub", "fsub"), _arithmetic("sub", "fsub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("sdiv", "fdiv"), _arithmetic("sdiv", "fdiv", swap=True)
    __lt__, __gt__, equals = _comparison("<"), _comparison(">"), _comparison("==")

    def __neg__(self) -> "Value":
        return self * -1 if self.llvm.type == INDEX else Value(builder().fneg(self.llvm))

    def __abs__(self) -> "Value":
        return Value(call_llvm(f"llvm.fabs.{suffix(self.llvm)}", self.llvm.type, self.llvm))

    def __bool__(self) -> bool:
        raise TypeError("a run-time value cannot steer Python: use `when` or `where`")


Operand = Value | float


def suffix(llvm: Any) -> str:
    """How the names of LLVM's own functions spell this value's type."""
    return f"v{LANES}f32" if llvm.type == VECTOR else "f32"


def widen(llvm: Any) -> Value:
    narrow = isinstance(llvm.type, ir.IntType) and llvm.type != INDEX
    return Value(builder().sext(llvm, INDEX) if narrow else llvm)


class Memory:
    """A contiguous array, indexed flat and unchecked. `memory + n` starts n elements further on."""

    def __init__(self, llvm: Any, element: Any) -> None:
        self.llvm, self.element = llvm, element

    def __add__(self, offset: Value | int) -> "Memory":
        start = builder().bitcast(self.llvm, self.element.as_pointer())  # older LLVMs type their pointers
        moved = builder().gep(start, [convert(offset, INDEX)], source_etype=self.element)
        return Memory(moved, self.element)

    def pointer(self, index: Value | int, kind: Any) -> Any:
        return builder().bitcast((self + index).llvm, kind.as_pointer())

    def __getitem__(self, index: Value | int) -> Value:
        return widen(builder().load(self.pointer(index, self.element), typ=self.element))

    def __setitem__(self, index: Value | int, scalar: Operand) -> None:
        builder().store(convert(scalar, self.element), self.pointer(index, self.element))


class Variable:
    """A value that a run-time loop or branch changes. LLVM keeps it in a register."""

    def __init__(self, initial: Value) -> None:
        self._slot = cgutils.alloca_once(builder(), initial.llvm.type)
        self.set(initial)

    def get(self) -> Value:
        return Value(builder().load(self._slot))

    def set(self, value: Value) -> None:
        builder().store(value.llvm, self._slot)


def steps(start: Value | int, stop: Value | int, step: Value | int = 1) -> Iterator[Value]:
    """A rising run-time loop. (A loop over `range` runs while tracing, and so is unrolled.)"""
    bounds = (convert(bound, INDEX) for bound in (start, stop, step))
    with cgutils.for_range_slice(builder(), *bounds) as (index, _):
        yield Value(index)


@contextmanager
def when(condition: Value) -> Iterator[None]:
    """A run-time `if`."""
    with builder().if_then(condition.llvm):
        yield
