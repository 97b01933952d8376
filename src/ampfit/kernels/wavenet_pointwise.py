"""Operations that treat each sample of each row on its own."""

from collections.abc import Callable, Iterator
from functools import partial

from ampfit.kernels.activations import fast_tanh, fast_tanh_slope, sigmoid, tanh
from ampfit.kernels.simd import LANES, broadcast, load, store, where_positive
from ampfit.kernels.values import Memory, Value, steps, when
from ampfit.kernels.wavenet_operations import ABSENT, Kind, Machine, Operation

Pointwise = Callable[[Machine, Operation[Value]], None]


def _each(machine: Machine, operation: Operation[Value], *operands: Value) -> Iterator[list[Memory]]:
    """Loops over rows and time, giving the place of one vector in each operand."""
    for row in steps(0, operation.rows):
        starts = [machine.row(operand, row) for operand in operands]
        for time in steps(operation.start, operation.stop, LANES):
            yield [start + time for start in starts]


def _tallied(
    machine: Machine, operation: Operation[Value], result: Callable[[Memory, Memory], Value]
) -> None:
    """target = result(target, source), which is also added to the tally if there is one."""
    operands = operation.target, operation.source
    with when(operation.tally.equals(ABSENT)):
        for target, source in _each(machine, operation, *operands):
            store(target, 0, result(target, source))
    with when(operation.tally > ABSENT):
        for target, source, tally in _each(machine, operation, *operands, operation.tally):
            value = result(target, source)
            store(target, 0, value)
            store(tally, 0, load(tally, 0) + value)


def _gated(target: Memory, source: Memory) -> Value:
    """The sigmoid replaces its argument, for the backward pass."""
    opening = sigmoid(load(source, 0))
    store(source, 0, opening)
    return load(target, 0) * opening


def _fast_tanh_backward(machine: Machine, operation: Operation[Value]) -> None:
    for target, kept in _each(machine, operation, operation.target, operation.kept):
        store(target, 0, load(target, 0) * fast_tanh_slope(load(kept, 0)))


def _gated_backward(derivative: Callable[[Value, Value, Value], Value]) -> Pointwise:
    """Splits the gradient in `target` between itself (the main half) and `addend` (the gate's half).

    `kept` is the gated output and `source` the sigmoid. `derivative` gets those and the rectifier's slope.
    """

    def split(machine: Machine, operation: Operation[Value]) -> None:
        slope = broadcast(machine.weights, operation.slope)
        operands = operation.target, operation.addend, operation.kept, operation.source
        for main, gate, kept, source in _each(machine, operation, *operands):
            gradient, output, opening = load(main, 0), load(kept, 0), load(source, 0)
            store(main, 0, gradient * derivative(output, opening, slope))
            store(gate, 0, gradient * output * (1.0 - opening))

    return split


def _gated_tanh_derivative(output: Value, opening: Value, _: Value) -> Value:
    # The tanh itself is output / opening: a division costs less than keeping it in memory.
    return where_positive(opening, opening - output * output / opening, 0.0)


def _gated_rectifier_derivative(output: Value, opening: Value, slope: Value) -> Value:
    return where_positive(output, opening, opening * slope)


FORWARD: dict[Kind, Pointwise] = {
    Kind.TANH: partial(_tallied, result=lambda _, source: tanh(load(source, 0))),
    Kind.FAST_TANH: partial(_tallied, result=lambda _, source: fast_tanh(load(source, 0))),
    Kind.GATE: partial(_tallied, result=_gated),
}
BACKWARD: dict[Kind, Pointwise] = {
    Kind.FAST_TANH_BACKWARD: _fast_tanh_backward,
    Kind.GATED_TANH_BACKWARD: _gated_backward(_gated_tanh_derivative),
    Kind.GATED_RECTIFIER_BACKWARD: _gated_backward(_gated_rectifier_derivative),
}
