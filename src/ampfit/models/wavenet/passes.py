"""A WaveNet's two passes as programs for the kernels. The forward one follows module.py step by step.

The gradient of a causal convolution looks ahead in time. A stage ends wherever the next operation does so.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ampfit.kernels.wavenet.operations import Kind
from ampfit.kernels.wavenet.program import Program, Rows
from ampfit.kernels.wavenet.run import Indices
from ampfit.models.wavenet import ArraySpec, WaveNetSpec

_FORWARD_BLOCK = 256


class Layout(Protocol):
    """Where signals live: training keeps them all, and playing only their recent past."""

    def rows(self, count: int, history: int = 0) -> Rows:
        """Signals that are read up to `history` samples back."""

    def passing_rows(self, count: int, role: str) -> Rows:
        """Signals that the forward pass is done with before the next layer asks for the same role."""


@dataclass(frozen=True)
class LayerRows:
    """What one layer leaves for the backward pass."""

    name: str
    kernel: int
    dilation: int
    start: int  # the first time at which its output is valid
    stream: Rows  # its input
    summed: Rows  # the main half before the activation; only the fast tanh keeps it apart from `activated`
    activated: Rows
    gate: Rows | None

    @property
    def input_start(self) -> int:
        return self.start - (self.kernel - 1) * self.dilation


@dataclass(frozen=True)
class ArrayRows:
    name: str
    spec: ArraySpec
    input: Rows
    layers: tuple[LayerRows, ...]
    head_sum: Rows
    head_start: int  # the first time at which the head reads `head_sum`


def weight_places(spec: WaveNetSpec) -> dict[str, Indices]:
    """Each weight's index in the flat vector. Only the last head's first channel is ever heard."""
    places, start = {}, 0
    for name, shape in spec.shapes().items():
        place = start + np.arange(math.prod(shape), dtype=np.int64).reshape(shape)
        places[name] = place[:1] if name.startswith(f"{len(spec.arrays) - 1}.head.") else place
        start += place.size
    return places


def rectifier_slope(array: ArraySpec) -> float | None:
    return {"tanh": None, "relu": 0.0, "leaky_relu": array.negative_slope}[array.activation]


class ForwardPlan:
    """Adds the forward pass to `program`, a stage a layer. The dry signal begins at time `start`."""

    def __init__(
        self, spec: WaveNetSpec, program: Program, layout: Layout, start: int, as_played: bool
    ) -> None:
        self.places, self.as_played = weight_places(spec), as_played
        self._program, self._layout = program, layout
        self.dry = layout.rows(1)
        self.arrays: list[ArrayRows] = []
        self._stream, self._start = self.dry, start
        self._head: Rows | None = None
        self._head_start = start + spec.context_samples - sum(array.head_kernel - 1 for array in spec.arrays)
        for index, array in enumerate(spec.arrays):
            self.output = self._array(str(index), array, is_last=index == len(spec.arrays) - 1)

    def weight_and_bias(self, name: str) -> tuple[Indices, Indices]:
        return self.places[f"{name}.weight"], self.places[f"{name}.bias"]

    def _array(self, name: str, array: ArraySpec, is_last: bool) -> Rows:
        program, source = self._program, self._stream
        head_sum = self._layout.rows(array.mixer or array.channels, array.head_kernel - 1)
        if self._head is not None and len(self._head) != len(head_sum):
            raise ValueError(f"array {name} cannot add the head before it to its own: their sizes differ")
        spans = [(kernel - 1) * step for kernel, step in zip(array.kernels, array.dilations, strict=True)]
        self._stream = self._layout.rows(array.channels, spans[0])
        program.convolve(self._stream, self.places[f"{name}.input.weight"], source, self._start)
        program.fill(head_sum, self._head_start, addend=self._head)
        layers = []
        for index, span in enumerate([*spans[1:], 0]):
            program.end_stage(_FORWARD_BLOCK)
            layer = self._layer(f"{name}.{index}", array, array.kernels[index], array.dilations[index])
            self._activate(array, layer, head_sum)
            if not is_last or index < len(spans) - 1:
                self._residual(layer, self._layout.rows(array.channels, span))
            layers.append(layer)
        program.end_stage(_FORWARD_BLOCK)
        self.arrays.append(ArrayRows(name, array, source, tuple(layers), head_sum, self._head_start))
        return self._convolve_head(self.arrays[-1])

    def _layer(self, name: str, array: ArraySpec, kernel: int, dilation: int) -> LayerRows:
        self._start += (kernel - 1) * dilation
        activated = summed = self._layout.passing_rows(array.channels, "activated")
        if self.as_played and array.activation == "tanh":
            summed = self._layout.passing_rows(array.channels, "summed")
        gate = self._layout.passing_rows(array.channels, "gate") if array.gated else None
        return LayerRows(name, kernel, dilation, self._start, self._stream, summed, activated, gate)

    def _activate(self, array: ArraySpec, layer: LayerRows, head_sum: Rows) -> None:
        """The head hears only the newest samples. The older ones just feed later layers."""
        if array.mixer:
            self._dilated(array, layer, layer.start, None, tally=None)
            matrix, bias = self.weight_and_bias(f"{layer.name}.mixer")
            self._program.convolve(
                head_sum, matrix, layer.activated, self._head_start, bias=bias, addend=head_sum
            )
        else:
            self._dilated(array, layer, layer.start, self._head_start, tally=None)
            self._dilated(array, layer, self._head_start, None, tally=head_sum)

    def _dilated(
        self, array: ArraySpec, layer: LayerRows, start: int, stop: int | None, tally: Rows | None
    ) -> None:
        """The dilated convolution and its activation. Whichever operation comes last adds to `tally`."""
        program, channels, slope, gate = self._program, array.channels, rectifier_slope(array), layer.gate
        matrix, bias = self.weight_and_bias(f"{layer.name}.dilated")
        matrix = np.column_stack(
            [matrix.reshape(len(bias), -1), self.places[f"{layer.name}.audio.weight"].ravel()]
        )
        source = layer.stream.taps(layer.kernel, layer.dilation) + self.dry
        main_tally = None if gate else tally
        if slope is None:
            program.convolve(
                layer.summed + gate if gate else layer.summed, matrix, source, start, stop, bias=bias
            )
            kind = Kind.FAST_TANH if self.as_played else Kind.TANH
            program.add(kind, start, stop, target=layer.activated, source=layer.summed, tally=main_tally)
        else:
            program.convolve(
                layer.activated,
                matrix[:channels],
                source,
                start,
                stop,
                bias=bias[:channels],
                kind=Kind.CONVOLVE_RECTIFIER,
                slope=slope,
                tally=main_tally,
            )
            if gate:
                program.convolve(gate, matrix[channels:], source, start, stop, bias=bias[channels:])
        if gate:
            program.add(Kind.GATE, start, stop, target=layer.activated, source=gate, tally=tally)

    def _residual(self, layer: LayerRows, stream: Rows) -> None:
        matrix, bias = self.weight_and_bias(f"{layer.name}.residual")
        self._program.convolve(stream, matrix, layer.activated, layer.start, bias=bias, addend=layer.stream)
        self._stream = stream

    def _convolve_head(self, array: ArrayRows) -> Rows:
        matrix, bias = self.places[f"{array.name}.head.weight"], self.places.get(f"{array.name}.head.bias")
        self._head = self._layout.rows(len(matrix))
        self._head_start += array.spec.head_kernel - 1
        source = array.head_sum.taps(array.spec.head_kernel, 1)
        self._program.convolve(self._head, matrix, source, self._head_start, bias=bias)
        self._program.end_stage(_FORWARD_BLOCK)
        return self._head


_BACKWARD_BLOCK = 512  # longer than going forward: a correlation stores its sums once a block


def _transposed(matrix: Indices) -> Indices:
    """(out, in, tap) becomes (in, out x tap)."""
    return matrix.swapaxes(0, 1).reshape(matrix.shape[1], -1)


def _derivative_kinds(array: ArraySpec, as_played: bool) -> tuple[Kind, list[Kind]]:
    """The convolution that leads back into the activation, and the operations that must follow it."""
    if array.activation != "tanh":
        return (
            (Kind.CONVOLVE, [Kind.GATED_RECTIFIER_BACKWARD])
            if array.gated
            else (Kind.CONVOLVE_RECTIFIER_BACKWARD, [])
        )
    if as_played:
        # A gated rectifier of slope 1 deals with the gate alone.
        return Kind.CONVOLVE, [Kind.GATED_RECTIFIER_BACKWARD] * array.gated + [Kind.FAST_TANH_BACKWARD]
    return (Kind.CONVOLVE, [Kind.GATED_TANH_BACKWARD]) if array.gated else (Kind.CONVOLVE_TANH_BACKWARD, [])


class BackwardPlan:
    """Adds the backward pass to `program`. Rows are gradients here, unless a layer or an array owns them.

    `new_rows` gives rows that are zero wherever nothing writes them.
    `ones` is a row of ones: a bias is its weight.
    """

    def __init__(
        self,
        forward: ForwardPlan,
        program: Program,
        new_rows: Callable[[int], Rows],
        output: Rows,
        ones: Rows,
    ) -> None:
        self._forward, self._places, self._program = forward, forward.places, program
        self._new_rows, self._ones = new_rows, ones
        self._stream: Rows | None = None  # None while the loss has not reached the residual stream
        head = output
        for array in reversed(forward.arrays):
            head = self._head(array, head)
            self._layers(array, head)

    def _head(self, array: ArrayRows, head: Rows) -> Rows:
        program, matrix = self._program, self._places[f"{array.name}.head.weight"]
        ahead, head_sum = head.taps(array.spec.head_kernel, -1), self._new_rows(len(array.head_sum))
        program.convolve(head_sum, _transposed(matrix), ahead, array.head_start)
        program.correlate(_transposed(matrix), array.head_sum, ahead, array.head_start)
        if array.spec.head_bias:
            program.correlate(self._places[f"{array.name}.head.bias"], self._ones, head, array.head_start)
        return head_sum

    def _layers(self, array: ArrayRows, head_sum: Rows) -> None:
        program, channels = self._program, array.spec.channels
        # One layer's gradient is still being read ahead of time while the next one's is written.
        buffers = [self._new_rows(channels * (2 if array.spec.gated else 1)) for _ in range(2)]
        stream = self._stream or self._new_rows(channels)
        for index, layer in enumerate(reversed(array.layers)):
            summed = buffers[index % 2]
            self._pointwise_weights(array, layer, head_sum)
            self._activation(array, layer, head_sum, summed)
            self._audio_weights(layer, summed)
            program.end_stage(_BACKWARD_BLOCK)
            self._dilated(layer, summed, stream)
        matrix, start = self._places[f"{array.name}.input.weight"], array.layers[0].input_start
        program.correlate(_transposed(matrix), array.input, stream, start)
        if array is not self._forward.arrays[0]:
            self._stream = self._new_rows(len(array.input))
            program.convolve(self._stream, _transposed(matrix), stream, start)
        program.end_stage(_BACKWARD_BLOCK)

    def _pointwise_weights(self, array: ArrayRows, layer: LayerRows, head_sum: Rows) -> None:
        """The gradients of the two 1x1 convolutions that read the layer's activation."""
        readers = [("residual", self._stream, layer.start)]
        readers += [("mixer", head_sum, array.head_start)] if array.spec.mixer else []
        for name, gradient, start in readers:
            if gradient:
                matrix, bias = self._forward.weight_and_bias(f"{layer.name}.{name}")
                self._program.correlate(
                    np.c_[matrix[..., 0], bias], gradient, layer.activated + self._ones, start
                )

    def _activation(self, array: ArrayRows, layer: LayerRows, head_sum: Rows, summed: Rows) -> None:
        """From the gradients of the stream and the head to that of the activation's argument."""
        program, channels, start = self._program, array.spec.channels, layer.start
        slope, main = rectifier_slope(array.spec), summed[:channels]
        matrix, source = np.empty((channels, 0), np.int64), head_sum[:0]
        for name, gradient in ("residual", self._stream), ("mixer", head_sum if array.spec.mixer else None):
            if gradient:
                matrix = np.hstack([matrix, _transposed(self._places[f"{layer.name}.{name}.weight"])])
                source += gradient
        program.fill(summed, layer.input_start, start)
        fused, separate = _derivative_kinds(array.spec, self._forward.as_played)
        addend, kept = None if array.spec.mixer else head_sum, layer.activated
        program.convolve(main, matrix, source, start, kind=fused, slope=slope, addend=addend, kept=kept)
        for kind in separate:
            if kind == Kind.FAST_TANH_BACKWARD:
                program.add(kind, start, target=main, kept=layer.summed)
            else:
                gate, passed = summed[channels:], 1.0 if slope is None else slope
                program.add(kind, start, slope=passed, target=main, addend=gate, kept=kept, source=layer.gate)

    def _audio_weights(self, layer: LayerRows, summed: Rows) -> None:
        audio, bias = (self._places[f"{layer.name}.{name}"] for name in ("audio.weight", "dilated.bias"))
        self._program.correlate(
            np.stack([audio.ravel(), bias]), self._forward.dry + self._ones, summed, layer.start
        )

    def _dilated(self, layer: LayerRows, summed: Rows, stream: Rows) -> None:
        program, matrix = self._program, _transposed(self._places[f"{layer.name}.dilated.weight"])
        ahead = summed.taps(layer.kernel, -layer.dilation)
        program.convolve(stream, matrix, ahead, layer.input_start, layer.start)
        program.convolve(stream, matrix, ahead, layer.start, addend=self._stream)
        program.correlate(matrix, layer.stream, ahead, layer.input_start)
        self._stream = stream
