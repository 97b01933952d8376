"""The few operations that make up any WaveNet's two passes, besides products.py. Each works on one block."""

from collections.abc import Callable, Iterator
from functools import partial

from ampfit.kernels.simd import LANES, broadcast, fma, load, minimum, store, where_positive
from ampfit.kernels.simd.arithmetic import fast_tanh, fast_tanh_derivative, sigmoid, tanh, transposed
from ampfit.kernels.simd.hints import cases, held, pinned, turns
from ampfit.kernels.simd.values import Memory, Value, when
from ampfit.kernels.wavenet.training.machine import (
    ABSENT,
    OPERATION_FIELDS,
    Block,
    Frames,
    Kind,
    Machine,
    Operation,
)
from ampfit.kernels.wavenet.training.products import TILE_FRAMES, correlate, multiply, multiply_points
from ampfit.kernels.wavenet.training.winograd import SCHEMES, Scheme, Transforms


def _transpose(operation: Operation) -> None:
    """Swaps the lanes with the block's frames."""
    for frame in turns(operation.settings.frames, LANES):
        sources, targets = (each.run(frame, LANES) for each in (operation.source, operation.target))
        for channel in turns(operation.settings.rows * LANES, LANES):
            vectors = transposed([load(source, channel) for source in sources])
            for target, vector in zip(targets, vectors, strict=True):
                store(target, channel, vector)


def _to_points(operation: Operation, scheme: Scheme, of_inputs: bool) -> None:
    transforms = Transforms(scheme, held, fma)
    count = scheme.points if of_inputs else scheme.outputs
    for tile in turns(operation.settings.frames):
        sources, target = operation.source.run(tile * count, count), operation.target[tile]
        for channel in turns(operation.settings.rows * LANES, LANES):
            sample = partial(lambda sources, channel, n: load(sources[n], channel), sources, channel)
            values = (
                transforms.of_inputs(sample)
                if of_inputs
                else enumerate(transforms.of_outputs([*map(sample, range(count))]))
            )
            for point, value in values:
                store(target + channel * scheme.points, point * LANES, value)


def _from_points(operation: Operation, scheme: Scheme, kind: Kind) -> None:
    """The target gets the outputs, plus a bias and a weight times `kept`'s one channel, rectified or not.

    FROM_POINTS_ADDED only tallies the outputs. The target, addend and tally have equally many channels.
    """
    settings, weights, transforms = (
        operation.settings,
        operation.machine.weights,
        Transforms(scheme, held, fma),
    )
    stores, rectifies = (
        kind != Kind.FROM_POINTS_ADDED,
        kind in (Kind.FROM_POINTS_RECTIFIED, Kind.FROM_POINTS_TALLIED),
    )
    tallies, bend = kind in (Kind.FROM_POINTS_TALLIED, Kind.FROM_POINTS_ADDED), operation.slope() - 1.0
    for tile in turns(settings.frames):
        source, frames = operation.source[tile], [tile * scheme.outputs + n for n in range(scheme.outputs)]
        places = [(operation.target if stores else operation.tally).places[frame] for frame in frames]
        dry = [load(operation.kept[frame], 0) for frame in frames]
        for row in turns(settings.rows):
            values = transforms.from_points(
                [load(source, (row * scheme.points + n) * LANES) for n in range(scheme.points)]
            )
            target, addend, tally = (
                pinned(each.start + row * LANES)
                for each in (operation.target, operation.addend, operation.tally)
            )
            gain, bias = (broadcast(weights, start + row) for start in (settings.weights, settings.bias))
            for summed, sample, place in zip(values, dry, places, strict=True):
                value = fma(gain, sample, summed + bias) if stores else summed
                if rectifies:
                    value = fma(minimum(value, 0.0), bend, value)
                if stores:
                    store(target, place, value)
                if tallies:
                    store(tally, place, load(addend, place) + value)


def _each(operation: Operation, *operands: Frames) -> Iterator[list[Memory]]:
    """Loops over frames and channels, giving the place of one vector in each operand."""
    for frame in turns(operation.settings.frames):
        starts = [operand[frame] for operand in operands]
        for channel in turns(operation.settings.rows * LANES, LANES):
            yield [start + channel for start in starts]


def _activate(operation: Operation, function: Callable[[Value], Value], gates: bool = False) -> None:
    """target = function(source), which also goes to the tally if there is one.

    A gate's opening multiplies the target instead, and replaces the source, for the backward pass.
    """
    for frame in turns(operation.settings.frames, TILE_FRAMES):  # side by side, since each is a long chain
        sources, targets = (each.run(frame, TILE_FRAMES) for each in (operation.source, operation.target))
        for channel in turns(operation.settings.rows * LANES, LANES):
            values = [function(load(source, channel)) for source in sources]
            if gates:
                for source, opening in zip(sources, values, strict=True):
                    store(source, channel, opening)
                values = [
                    load(each, channel) * opening for each, opening in zip(targets, values, strict=True)
                ]
            for target, value in zip(targets, values, strict=True):
                store(target, channel, value)
            with when(operation.tally.first > ABSENT):
                for n, value in enumerate(values):
                    place = operation.tally.places[frame + n] + channel
                    store(operation.tally.start, place, load(operation.addend.start, place) + value)


def _fast_tanh_backward(operation: Operation) -> None:
    for target, kept in _each(operation, operation.target, operation.kept):
        store(target, 0, load(target, 0) * fast_tanh_derivative(load(kept, 0)))


def _gated_backward(operation: Operation, derivative: Callable[[Value, Value, Value], Value]) -> None:
    """Splits the gradient in `target` between itself (the main half) and `tally` (the gate's half).

    `kept` is the gated output and `source` the sigmoid. `derivative` gets those and the rectifier's slope.
    """
    slope, operands = operation.slope(), (operation.target, operation.tally, operation.kept, operation.source)
    for main, gate, kept, source in _each(operation, *operands):
        gradient, output, opening = load(main, 0), load(kept, 0), load(source, 0)
        store(main, 0, gradient * derivative(output, opening, slope))
        store(gate, 0, gradient * output * (1.0 - opening))


def _gated_tanh_derivative(output: Value, opening: Value, _: Value) -> Value:
    # The tanh itself is output / opening: a division costs less than keeping it in memory.
    return where_positive(opening, opening - output * output / opening, 0.0)


def _gated_rectifier_derivative(output: Value, opening: Value, slope: Value) -> Value:
    return where_positive(output, opening, opening * slope)


_FUNCTIONS: dict[int, Callable[[Operation], None]] = {
    **{kind: partial(multiply, kind=kind) for kind in Kind if kind < Kind.TRANSPOSE},
    Kind.TRANSPOSE: _transpose,
    Kind.TANH: partial(_activate, function=tanh),
    Kind.FAST_TANH: partial(_activate, function=fast_tanh),
    Kind.GATE: partial(_activate, function=sigmoid, gates=True),
    Kind.FAST_TANH_BACKWARD: _fast_tanh_backward,
    Kind.GATED_TANH_BACKWARD: partial(_gated_backward, derivative=_gated_tanh_derivative),
    Kind.GATED_RECTIFIER_BACKWARD: partial(_gated_backward, derivative=_gated_rectifier_derivative),
}
_FOR_EACH_SCHEME: dict[Kind, Callable[..., None]] = {
    Kind.CORRELATE: correlate,
    Kind.MULTIPLY_POINTS: multiply_points,
    Kind.INPUTS_TO_POINTS: partial(_to_points, of_inputs=True),
    Kind.OUTPUTS_TO_POINTS: partial(_to_points, of_inputs=False),
    **{kind: partial(_from_points, kind=kind) for kind in Kind if kind >= Kind.FROM_POINTS},
}


def code(kind: Kind, scheme: Scheme) -> int:
    return kind + len(Kind) * SCHEMES.index(scheme)


_FUNCTIONS |= {
    code(kind, scheme): partial(function, scheme=scheme)
    for kind, function in _FOR_EACH_SCHEME.items()
    for scheme in SCHEMES
}


def perform(machine: Machine, index: Value, block: Block) -> None:
    entry = machine.table + index * OPERATION_FIELDS
    for known in cases(entry[0], map(int, _FUNCTIONS)):
        _FUNCTIONS[known](Operation(machine, entry, block))
