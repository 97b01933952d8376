"""Both passes of a cascade (models/cascade/module.py), over one signal in each lane of a vector.

Every array is (time, row, lane). The flat weights are (weight, lane), so each signal may have its own.
A block of samples goes through all the stages while it is in the cache. The backward pass splits the bands
again from each block's first state, which is cheaper than keeping them.
"""

from typing import Any, NamedTuple

from ampfit.kernels.simd import (
    LANES,
    broadcast,
    flush_denormals,
    fma,
    jit,
    load,
    primitive,
    restore_denormals,
    splat,
    store,
    total,
)
from ampfit.kernels.simd.arithmetic import square_root
from ampfit.kernels.simd.values import Value, Variable, steps

BLOCK = 16
POLES, BANDS = 9, 10
TILE_ROWS = 4  # the channels are a multiple of this


class Layout(NamedTuple):
    """Sizes, and places in the flat weights. `inputs` is a stage's bands, then a 1 and the dry sample."""

    stages: Any
    channels: Any
    inputs: Any
    taps: Any
    first_stage: Any
    stage_size: Any
    head: Any
    fir: Any


class Tape(NamedTuple):
    """Arrays to Python, and `Memory` inside a primitive. The head counts as one more stage."""

    dry: Any  # (time,)
    state: Any  # (stage, channel, pole), the latest
    block_states: Any  # (block, stage, channel, pole), at each block's start
    streams: Any  # (block, stage, BLOCK, channel): each stage's input
    gated: Any  # (block, stage, BLOCK, 3, channel): the activation, and its derivatives by both sums
    summed: Any  # (taps + time,): the head's output, after its history
    output: Any  # (time,)
    bands: Any  # (BLOCK, input), scratch
    sums: Any  # (BLOCK, 2 channels), scratch


class Gradients(NamedTuple):
    output: Any  # (time + taps,), given, and zero past the end
    state: Any  # (stage, channel, pole)
    stream: Any  # (BLOCK, channel)
    weights: Any  # (weight,), each lane's own


class _Rows(NamedTuple):
    memory: Any
    stride: Any  # rows from one sample to the next

    def at(self, time: Any, row: Any) -> Any:
        return (time * self.stride + row) * LANES

    def get(self, time: Any, row: Any) -> Value:
        return load(self.memory, self.at(time, row))

    def set(self, time: Any, row: Any, vector: Any) -> None:
        store(self.memory, self.at(time, row), vector)


def _mix(
    weights: Any, start: Any, strides: tuple[Any, Any], source: _Rows, sources: Any, target: _Rows,
    rows: Any, tile: int, base: _Rows | None = None,
) -> None:  # fmt: skip
    """target = base + weights x source, over a block. `strides` step the weights by row and by source."""
    times = 8 // tile
    for row in steps(0, rows, tile):
        for time in steps(0, BLOCK, times):
            places = [(time + late, row + down) for late in range(times) for down in range(tile)]
            sums = [Variable(base.get(*place) if base else splat(0.0)) for place in places]
            for index in steps(0, sources):
                values = [source.get(time + late, index) for late in range(times)]
                for down in range(tile):
                    weight = load(weights, (start + (row + down) * strides[0] + index * strides[1]) * LANES)
                    for running, value in zip(sums[down::tile], values, strict=True):
                        running.set(fma(weight, value, running.get()))
            for place, running in zip(places, sums, strict=True):
                target.set(*place, running.get())


def _correlate(gradient: Any, of_rows: _Rows, rows: Any, source: _Rows, sources: Any, tile: int) -> None:
    """Add a block's share to the gradient of a (rows, sources) matrix. `sources` is even."""
    matrix = _Rows(gradient, sources)
    for row in steps(0, rows, tile):
        for index in steps(0, sources, 2):
            places = [(row + down, index + right) for down in range(tile) for right in range(2)]
            sums = [Variable(matrix.get(*place)) for place in places]
            for time in steps(0, BLOCK):
                for (down, right), running in zip(places, sums, strict=True):
                    running.set(fma(of_rows.get(time, down), source.get(time, right), running.get()))
            for place, running in zip(places, sums, strict=True):
                matrix.set(*place, running.get())


def _split(rates: Any, state: Any, stream: _Rows, bands: _Rows, count: Any, kept: Any) -> None:
    """Each channel's bands over `count` samples, from `state`. The state after them goes to `kept`."""
    for channel in steps(0, stream.stride):
        lows = [Variable(load(state, (channel * POLES + pole) * LANES)) for pole in range(POLES)]
        for time in steps(0, count):
            rest = stream.get(time, channel)
            for pole, low in enumerate(lows):
                before = low.get()
                bands.set(time, channel * BANDS + pole, rest - before)
                low.set(fma(broadcast(rates, pole), rest - before, before) if pole else rest)
                rest = low.get() if pole else before
            bands.set(time, channel * BANDS + POLES, rest)
        for pole, low in enumerate(lows if kept else ()):
            store(kept, (channel * POLES + pole) * LANES, low.get())


def _unsplit(rates: Any, state: Any, bands: _Rows, stream: _Rows, count: Any) -> None:
    """The adjoint of `_split`, added to `stream`."""
    for channel in steps(0, stream.stride):
        lows = [Variable(load(state, (channel * POLES + pole) * LANES)) for pole in range(POLES)]
        for back in steps(0, count):
            time = count - 1 - back
            rest = bands.get(time, channel * BANDS + POLES)
            for pole in range(POLES - 1, 0, -1):
                after = lows[pole].get() + rest
                rest = fma(broadcast(rates, pole), after, bands.get(time, channel * BANDS + pole))
                lows[pole].set(after - rest)
            first, delayed = bands.get(time, channel * BANDS), lows[0].get()
            lows[0].set(rest - first)
            stream.set(time, channel, stream.get(time, channel) + first + delayed)
        for pole, low in enumerate(lows):
            store(state, (channel * POLES + pole) * LANES, low.get())


def _saturate(x: Value) -> tuple[Value, Value]:
    """x / sqrt(1 + x²), and its derivative."""
    scale = 1.0 / square_root(fma(x, x, 1.0))
    return x * scale, scale * scale * scale


def _slot(layout: Layout, block: Value, stage: Any) -> Any:
    return (block * (layout.stages + 1) + stage) * layout.channels * LANES


def _stream(layout: Layout, tape: Tape, block: Value, stage: Any) -> _Rows:
    return _Rows(tape.streams + _slot(layout, block, stage) * BLOCK, layout.channels)


def _gated(layout: Layout, tape: Tape, block: Value, stage: Any) -> _Rows:
    return _Rows(tape.gated + _slot(layout, block, stage) * BLOCK * 3, 3 * layout.channels)


def _feeds(layout: Layout, tape: Tape, block: Value) -> _Rows:
    """The last two inputs of every stage, which are the only two of the first stream."""
    feeds = _Rows(tape.bands + (layout.inputs - 2) * LANES, layout.inputs)
    for time in steps(0, BLOCK):
        feeds.set(time, 0, 1.0)
        feeds.set(time, 1, load(tape.dry, (block * BLOCK + time) * LANES))
    return feeds


@primitive
def _forward_block(layout: Layout, weights: Any, rates: Any, tape: Tape, block: Any, count: Any) -> None:
    channels, inputs = layout.channels, layout.inputs
    bands, sums = _Rows(tape.bands, inputs), _Rows(tape.sums, 2 * channels)
    _mix(
        weights,
        0,
        (2, 1),
        _feeds(layout, tape, block),
        2,
        _stream(layout, tape, block, 0),
        channels,
        TILE_ROWS,
    )

    def split(stage: Any) -> None:
        state = tape.state + stage * channels * POLES * LANES
        for place in steps(0, channels * POLES * LANES, LANES):
            store(tape.block_states + _slot(layout, block, stage) * POLES, place, load(state, place))
        _split(rates, state, _stream(layout, tape, block, stage), bands, count, state)

    for stage in steps(0, layout.stages):
        own = layout.first_stage + stage * layout.stage_size
        split(stage)
        _mix(weights, own, (inputs, 1), bands, inputs, sums, 2 * channels, TILE_ROWS)
        gated = _gated(layout, tape, block, stage)
        for time in steps(0, BLOCK):
            for channel in steps(0, channels):
                (main, rise), (gate, opening) = (
                    _saturate(sums.get(time, channel + at)) for at in (0, channels)
                )
                for index, vector in enumerate((main * (gate + 1), rise * (gate + 1), main * opening)):
                    gated.set(time, index * channels + channel, vector)
        before, after = (_stream(layout, tape, block, stage + ahead) for ahead in (0, 1))
        _mix(
            weights,
            own + 2 * channels * inputs,
            (channels, 1),
            gated,
            channels,
            after,
            channels,
            TILE_ROWS,
            before,
        )

    split(layout.stages)
    summed = tape.summed + (layout.taps + block * BLOCK) * LANES
    _mix(weights, layout.head, (0, 1), bands, inputs - 2, _Rows(summed, 1), 1, 1)
    # A tap is a row of the same signal, one sample further on.
    history = _Rows(summed + (1 - layout.taps) * LANES, 1)
    _mix(
        weights,
        layout.fir,
        (0, 1),
        history,
        layout.taps,
        _Rows(tape.output + block * BLOCK * LANES, 1),
        1,
        1,
    )


@jit
def forward(layout: Layout, weights: Any, rates: Any, tape: Tape, length: int) -> None:
    """Fill the tape. The output lacks its bias. `summed` must begin with its history."""
    flags = flush_denormals()
    for block in range((length + BLOCK - 1) // BLOCK):
        _forward_block(layout, weights, rates, tape, block, min(BLOCK, length - block * BLOCK))
    restore_denormals(flags)


@primitive
def _backward_block(
    layout: Layout, weights: Any, rates: Any, tape: Tape, gradients: Gradients, block: Any, count: Any
) -> None:
    channels, inputs, taps = layout.channels, layout.inputs, layout.taps
    bands, sums = _Rows(tape.bands, inputs), _Rows(tape.sums, 2 * channels)
    stream, feeds = _Rows(gradients.stream, channels), _feeds(layout, tape, block)
    for place in steps(0, BLOCK * channels * LANES, LANES):
        store(gradients.stream, place, 0.0)

    def through_bands(stage: Any, start: Any, rows: Any, sources: Any, tile: int) -> None:
        """From the gradient in `sums` to those of the matrix at `start` and of the stage's stream."""
        state = tape.block_states + _slot(layout, block, stage) * POLES
        _split(rates, state, _stream(layout, tape, block, stage), bands, count, None)
        _correlate(gradients.weights + start * LANES, sums, rows, bands, sources, tile)
        _mix(weights, start, (1, sources), sums, rows, bands, inputs - 2, TILE_ROWS)
        _unsplit(rates, gradients.state + stage * channels * POLES * LANES, bands, stream, count)

    given = _Rows(gradients.output + block * BLOCK * LANES, 1)
    history = _Rows(tape.summed + (block * BLOCK + 1) * LANES, 1)
    _correlate(gradients.weights + layout.fir * LANES, given, 1, history, taps, 1)
    _mix(weights, layout.fir + (taps - 1), (0, -1), given, taps, sums, 1, 1)
    through_bands(layout.stages, layout.head, 1, inputs - 2, 1)

    for back in steps(0, layout.stages):
        stage = layout.stages - 1 - back
        start, gated = layout.first_stage + stage * layout.stage_size, _gated(layout, tape, block, stage)
        residual = start + 2 * channels * inputs
        _correlate(gradients.weights + residual * LANES, stream, channels, gated, channels, TILE_ROWS)
        _mix(weights, residual, (1, channels), stream, channels, sums, channels, TILE_ROWS)
        for time in steps(0, BLOCK):
            for channel in steps(0, channels):
                of_gated = sums.get(time, channel)
                for half in (0, channels):
                    sums.set(time, half + channel, of_gated * gated.get(time, channels + half + channel))
        through_bands(stage, start, 2 * channels, inputs, TILE_ROWS)
    _correlate(gradients.weights, stream, channels, feeds, 2, TILE_ROWS)


@jit
def backward(
    layout: Layout, weights: Any, rates: Any, tape: Tape, gradients: Gradients, length: int, result: Any
) -> None:
    """Write the weights' gradient, summed over the lanes, to `result`. It stops at the tape's start."""
    flags = flush_denormals()
    for place in range(0, gradients.weights.size, LANES):
        store(gradients.weights, place, 0.0)
    for place in range(0, gradients.state.size, LANES):
        store(gradients.state, place, 0.0)
    for block in range((length + BLOCK - 1) // BLOCK - 1, -1, -1):
        _backward_block(layout, weights, rates, tape, gradients, block, min(BLOCK, length - block * BLOCK))
    for index in range(len(result)):
        result[index] = total(load(gradients.weights, index * LANES))
    restore_denormals(flags)
