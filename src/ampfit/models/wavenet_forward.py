"""A WaveNet's forward pass as a program for the kernels. It follows wavenet_torch.py step by step."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ampfit.kernels.wavenet_operations import Kind
from ampfit.kernels.wavenet_program import Program
from ampfit.kernels.wavenet_rows import Rows
from ampfit.kernels.wavenet_run import Indices
from ampfit.models.spec import ArraySpec, WaveNetSpec

BLOCK_SAMPLES = 256


class Layout(Protocol):
    """Where signals live: training keeps them all, and playing only their recent past."""

    def rows(self, count: int, history: int = 0) -> Rows:
        """Signals that are read up to `history` samples back."""

    def passing_rows(self, count: int, role: str) -> Rows:
        """Signals that the forward pass is done with before the next layer asks for the same role."""


@dataclass(frozen=True)
class Layer:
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
class Array:
    name: str
    spec: ArraySpec
    input: Rows
    layers: tuple[Layer, ...]
    head_sum: Rows
    head_start: int  # the first time at which the head reads `head_sum`


def weight_count(spec: WaveNetSpec) -> int:
    return sum(math.prod(shape) for shape in spec.shapes().values())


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
        self.arrays: list[Array] = []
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
            program.end_stage(BLOCK_SAMPLES)
            layer = self._layer(f"{name}.{index}", array, array.kernels[index], array.dilations[index])
            self._activate(array, layer, head_sum)
            if not is_last or index < len(spans) - 1:
                self._residual(layer, self._layout.rows(array.channels, span))
            layers.append(layer)
        program.end_stage(BLOCK_SAMPLES)
        self.arrays.append(Array(name, array, source, tuple(layers), head_sum, self._head_start))
        return self._convolve_head(self.arrays[-1])

    def _layer(self, name: str, array: ArraySpec, kernel: int, dilation: int) -> Layer:
        self._start += (kernel - 1) * dilation
        activated = summed = self._layout.passing_rows(array.channels, "activated")
        if self.as_played and array.activation == "tanh":
            summed = self._layout.passing_rows(array.channels, "summed")
        gate = self._layout.passing_rows(array.channels, "gate") if array.gated else None
        return Layer(name, kernel, dilation, self._start, self._stream, summed, activated, gate)

    def _activate(self, array: ArraySpec, layer: Layer, head_sum: Rows) -> None:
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
        self, array: ArraySpec, layer: Layer, start: int, stop: int | None, tally: Rows | None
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

    def _residual(self, layer: Layer, stream: Rows) -> None:
        matrix, bias = self.weight_and_bias(f"{layer.name}.residual")
        self._program.convolve(stream, matrix, layer.activated, layer.start, bias=bias, addend=layer.stream)
        self._stream = stream

    def _convolve_head(self, array: Array) -> Rows:
        matrix, bias = self.places[f"{array.name}.head.weight"], self.places.get(f"{array.name}.head.bias")
        self._head = self._layout.rows(len(matrix))
        self._head_start += array.spec.head_kernel - 1
        source = array.head_sum.taps(array.spec.head_kernel, 1)
        self._program.convolve(self._head, matrix, source, self._head_start, bias=bias)
        self._program.end_stage(BLOCK_SAMPLES)
        return self._head
