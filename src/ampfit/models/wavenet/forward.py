"""A WaveNet's forward pass of training, as a program for the kernels. It follows module.py step by step.

A stage begins at each convolution, since that reads frames of other blocks. What is pointwise joins the stage
before it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import LANES
from ampfit.kernels.wavenet.run import Indices
from ampfit.kernels.wavenet.training.layout import Convolution, Layout, Need, choose_layouts
from ampfit.kernels.wavenet.training.machine import Kind
from ampfit.kernels.wavenet.training.program import Program
from ampfit.kernels.wavenet.training.signals import Signal
from ampfit.models.family import weight_places
from ampfit.models.wavenet import ArraySpec, WaveNetSpec

_MOST_CHANNELS_TO_UNDO = 8


def _weight_places(spec: WaveNetSpec) -> dict[str, Indices]:
    """Each weight's index in the flat vector. Of the last head, only the first channel is used."""
    last_head, places = f"{len(spec.arrays) - 1}.head.", weight_places(spec.shapes())
    return {name: each[:1] if name.startswith(last_head) else each for name, each in places.items()}


class FirstLayer:
    """Every channel of its input is a multiple of the dry signal, so it filters that alone.

    The `taps` of that filter follow the network's own weights.
    """

    def __init__(self, spec: WaveNetSpec) -> None:
        self.places, self._own_count = _weight_places(spec), spec.weight_count
        self._gains, self._dilated = self.places["0.input.weight"].ravel(), self.places["0.0.dilated.weight"]
        rows, _, kernel = self._dilated.shape
        self.weight_count = self._own_count + rows * kernel
        self.taps = np.arange(self._own_count, self.weight_count).reshape(rows, 1, kernel)
        self._weights = np.empty(0, np.float32)

    def extended(self, weights: Samples) -> Samples:
        self._weights = np.append(weights, weights[self._gains] @ weights[self._dilated])
        return self._weights

    def own_gradient(self, gradient: Samples) -> Samples:
        """From that of the last extended weights, in place."""
        gradient[self._dilated] = gradient[self.taps] * self._weights[self._gains, None]
        gradient[self._gains] += (gradient[self.taps] * self._weights[self._dilated]).sum(axis=(0, 2))
        return gradient[: self._own_count]


def _dilated(array: ArraySpec, index: int) -> Convolution:
    outputs = array.channels * (2 if array.gated else 1)
    return Convolution(array.kernels[index], array.dilations[index], array.channels, outputs)


def head_convolution(array: ArraySpec) -> Convolution:
    return Convolution(array.head_kernel, 1, array.mixer or array.channels, array.head_size)


def layouts_for(spec: WaveNetSpec, window: int) -> list[Layout]:
    """One for each layer. An array's input and head share those of its first and last layer."""
    needs, samples = [], spec.context_samples + window
    for array in spec.arrays:
        for index, (kernel, dilation) in enumerate(zip(array.kernels, array.dilations, strict=True)):
            under_head = index == len(array.kernels) - 1 and array.head_kernel > 1
            must_fold = under_head or (kernel > 1 and dilation % LANES > 0)
            needs.append(Need(_dilated(array, index), samples, must_fold))
            samples -= (kernel - 1) * dilation
        samples -= array.head_kernel - 1
    return choose_layouts(needs)


def move(program: Program, signal: Signal, of: Layout, to: Layout, role: str | None) -> Signal:
    """Into another layout. With no `role`, the result is kept."""
    if of == to:
        return signal
    if of.folded and to.folded:
        plain = Layout(min(of.frames, to.frames), folded=False)
        signal, of = move(program, signal, of, plain, "unfolded"), plain
    moved = program.signals.passing(len(signal), role) if role else program.signals.kept(len(signal), to)
    program.transpose(moved, to, signal, of)
    return moved


@dataclass(frozen=True)
class KeptLayer:
    """What one layer leaves for the backward pass."""

    name: str
    convolution: Convolution
    taps: Indices
    layout: Layout
    stream: Signal | None  # its input; None if the backward pass works that out from its output
    summed: Signal  # the main half before the activation; only the fast tanh keeps it apart from `activated`
    activated: Signal
    gate: Signal | None


@dataclass(frozen=True)
class KeptArray:
    name: str
    spec: ArraySpec
    input: Signal
    layers: tuple[KeptLayer, ...]
    head_sum: Signal


class ForwardPlan:
    """Adds the forward pass to `program`. `dries` holds the dry signal in each layout."""

    def __init__(
        self,
        spec: WaveNetSpec,
        first: FirstLayer,
        program: Program,
        layouts: list[Layout],
        window: int,
        as_played: bool,
    ) -> None:
        self.places, self.as_played, self._program = first.places, as_played, program
        self._first = first
        self.dry_layout = self._layout = Layout(layouts[0].frames, folded=False)
        self.dry = program.signals.kept(1, self.dry_layout)
        self.dries = {
            layout: move(program, self.dry, self.dry_layout, layout, None) if layout.folded else self.dry
            for layout in dict.fromkeys(layouts)
        }
        self._layout, self._stream = layouts[0], self.dries[layouts[0]]
        self._head = program.signals.zeros(head_convolution(spec.arrays[0]).inputs)
        self.arrays: list[KeptArray] = []
        for index, array in enumerate(spec.arrays):
            own, layouts = layouts[: len(array.kernels)], layouts[len(array.kernels) :]
            self._array(str(index), array, own, is_last=not layouts)
        self.output_layout = Layout.holding(window, folded=False) if self._layout.folded else self._layout
        self.output = move(program, self._head, self._layout, self.output_layout, None)

    def weight_and_bias(self, name: str) -> tuple[Indices, Indices]:
        return self.places[f"{name}.weight"], self.places[f"{name}.bias"]

    def _enter(self, layout: Layout, keep: bool) -> None:
        self._stream = move(self._program, self._stream, self._layout, layout, None if keep else "stream")
        self._head = move(self._program, self._head, self._layout, layout, "head")
        self._layout = layout

    def _new_signal(self, channels: int, role: str, keep: bool) -> Signal:
        signals = self._program.signals
        return signals.kept(channels, self._layout) if keep else signals.passing(channels, role)

    def _array(self, name: str, array: ArraySpec, layouts: list[Layout], is_last: bool) -> None:
        program, layers = self._program, []
        # With few channels, the backward pass recomputes a layer's input from the next layer's, which is
        # faster than storing it. That needs both in one layout.
        is_wide = array.channels > _MOST_CHANNELS_TO_UNDO
        keeps = [*(is_wide or here != after for here, after in pairwise(layouts)), True, True]
        self._enter(layouts[0], keep=True)
        source = self._stream
        program.begin_stage(layouts[0])
        self._stream = self._new_signal(array.channels, "stream", keeps[0])
        program.multiply(self._stream, self.places[f"{name}.input.weight"], source)
        for index, layout in enumerate(layouts):
            self._enter(layout, keeps[index])
            ends = index == len(layouts) - 1
            layer = self._layer(f"{name}.{index}", array, index, keeps[index], ends)
            if not (is_last and ends):
                (matrix, bias), before = self.weight_and_bias(f"{layer.name}.residual"), self._stream
                self._stream = self._new_signal(array.channels, "stream", keeps[index + 1])
                program.multiply(self._stream, matrix, layer.activated, bias, addend=before)
            layers.append(layer)
        self.arrays.append(KeptArray(name, array, source, tuple(layers), self._head))
        program.begin_stage(self._layout, head_convolution(array))
        points = program.convolve(self.places[f"{name}.head.weight"], self._head)
        self._head = program.signals.kept(len(points), self._layout)
        bias = program.or_zeros(self.places.get(f"{name}.head.bias"), len(points))
        no_audio, dry = program.weights.add(program.or_zeros(None, len(points))), self.dries[self._layout]
        program.add(Kind.FROM_POINTS, weights=no_audio, bias=bias, target=self._head, source=points, kept=dry)

    def _layer(self, name: str, array: ArraySpec, index: int, keep: bool, ends: bool) -> KeptLayer:
        program, channels, slope = self._program, array.channels, array.rectifier_slope
        convolution, source = _dilated(array, index), self._stream
        taps, bias = self.weight_and_bias(f"{name}.dilated")
        if is_first := not (index or self.arrays):
            convolution = convolution._replace(inputs=1)
            taps, source = self._first.taps, self.dries[self._layout]
        program.begin_stage(self._layout, convolution)
        activated = program.signals.kept(channels, self._layout)
        is_fast_tanh = self.as_played and slope is None
        summed = program.signals.kept(channels, self._layout) if is_fast_tanh else activated
        gate = program.signals.kept(channels, self._layout) if array.gated else None
        before = self._head
        if ends or is_first:
            self._head = self._new_signal(len(before), "head", keep=ends)
        # Whichever operation comes last adds the activation to the head.
        tally = None if array.mixer else self._head
        main_tally = None if gate else tally
        points, audio = program.convolve(taps, source), self.places[f"{name}.audio.weight"]

        def finish(kind: Kind, rows: slice, target: Signal, tally: Signal | None = None) -> None:
            program.add(
                kind, weights=program.weights.add(audio[rows]), bias=bias[rows], slope=slope, target=target,
                source=points[rows], kept=self.dries[self._layout], addend=tally and before, tally=tally,
            )  # fmt: skip

        if slope is None:
            finish(Kind.FROM_POINTS, slice(channels), summed)
            kind = Kind.FAST_TANH if self.as_played else Kind.TANH
            program.add(kind, target=activated, source=summed, addend=main_tally and before, tally=main_tally)
        else:
            kind = Kind.FROM_POINTS_TALLIED if main_tally else Kind.FROM_POINTS_RECTIFIED
            finish(kind, slice(channels), summed, main_tally)
        if gate:
            finish(Kind.FROM_POINTS, slice(channels, None), gate)
            program.add(Kind.GATE, target=activated, source=gate, addend=tally and before, tally=tally)
        if array.mixer:
            matrix, bias = self.weight_and_bias(f"{name}.mixer")
            program.multiply(self._head, matrix, activated, bias, addend=before)
        stream = source if keep or is_first else None
        return KeptLayer(name, convolution, taps, self._layout, stream, summed, activated, gate)
