"""A WaveNet's backward pass, as a program for the kernels."""

from ampfit.kernels.wavenet.training.layout import Layout
from ampfit.kernels.wavenet.training.machine import Kind
from ampfit.kernels.wavenet.training.program import Program
from ampfit.kernels.wavenet.training.signals import Signal
from ampfit.models.wavenet import ArraySpec
from ampfit.models.wavenet.forward import ForwardPlan, KeptArray, KeptLayer, head_convolution, move


def _derivative_kinds(array: ArraySpec, as_played: bool) -> tuple[Kind, list[Kind]]:
    """The product that leads back into the activation, and the operations that must follow it."""
    if array.activation != "tanh":
        if array.gated:
            return Kind.MULTIPLY, [Kind.GATED_RECTIFIER_BACKWARD]
        return Kind.MULTIPLY_RECTIFIER_BACKWARD, []
    if as_played:
        # A gated rectifier of slope 1 deals with the gate alone.
        return Kind.MULTIPLY, [Kind.GATED_RECTIFIER_BACKWARD] * array.gated + [Kind.FAST_TANH_BACKWARD]
    return (Kind.MULTIPLY, [Kind.GATED_TANH_BACKWARD]) if array.gated else (Kind.MULTIPLY_TANH_BACKWARD, [])


class BackwardPlan:
    """Adds the backward pass to `program`. Signals are gradients, but for those kept by `forward`."""

    def __init__(self, forward: ForwardPlan, program: Program) -> None:
        self._forward, self._places, self._program = forward, forward.places, program
        self._layout = forward.output_layout
        self._head = self.output = program.signals.kept(1, self._layout)
        self._stream: Signal | None = None  # None while the loss has not reached the residual stream
        for array in reversed(forward.arrays):
            self._head_sum(array)
            self._layers(array)
            self._input(array)

    def _enter(self, layout: Layout) -> None:
        if layout != self._layout:
            program, left, self._layout = self._program, self._layout, layout
            self._stream = self._stream and move(program, self._stream, left, layout, "stream gradient")
            self._head = move(program, self._head, left, layout, "head gradient")
            program.begin_stage(layout)

    def _head_sum(self, array: KeptArray) -> None:
        program = self._program
        self._enter(array.layers[-1].layout)
        program.begin_stage(self._layout, head_convolution(array.spec), backward=True)
        if array.spec.head_bias:
            bias = self._places[f"{array.name}.head.bias"]
            program.correlate(bias[:0], self._head, self._head[:0], bias)
        points = program.convolve_back(self._places[f"{array.name}.head.weight"], array.head_sum, self._head)
        self._head = program.signals.passing(len(points), "head gradient")
        program.add(
            Kind.FROM_POINTS_ADDED, source=points, addend=program.signals.zeros(len(points)), tally=self._head
        )

    def _layers(self, array: KeptArray) -> None:
        program, channels = self._program, array.spec.channels
        undone = output = program.signals.passing(channels, "undone")
        for layer in reversed(array.layers):
            self._enter(layer.layout)
            summed = self._activation(array.spec, layer)
            self._pointwise_weights(array.spec, layer, summed)
            if not layer.stream:
                matrix, bias = map(program.negated, self._forward.weight_and_bias(f"{layer.name}.residual"))
                program.multiply(undone, matrix, layer.activated, bias, addend=output)
            output = layer.stream or undone
            program.begin_stage(layer.layout, layer.convolution, backward=True)
            points = program.convolve_back(layer.taps, output, summed)
            if layer is self._forward.arrays[0].layers[0]:
                break
            before = self._stream or program.signals.zeros(channels)
            self._stream = self._stream or program.signals.passing(channels, "stream gradient")
            program.add(Kind.FROM_POINTS_ADDED, source=points, addend=before, tally=self._stream)

    def _input(self, array: KeptArray) -> None:
        if not self._stream:
            return
        program, matrix, stream = self._program, self._places[f"{array.name}.input.weight"], self._stream
        program.correlate(matrix, stream, array.input)
        if array is not self._forward.arrays[0]:
            self._stream = program.signals.passing(len(array.input), "stream gradient")
            program.multiply(self._stream, matrix[..., 0].T, stream)

    def _activation(self, array: ArraySpec, layer: KeptLayer) -> Signal:
        """From the gradients of the stream and the head to that of the activation's argument."""
        program, channels, slope = self._program, array.channels, array.rectifier_slope
        summed = program.signals.passing(layer.convolution.outputs, "summed gradient")
        main, addend, kept = summed[:channels], self._head, layer.activated
        if array.mixer:
            program.multiply(main, self._places[f"{layer.name}.mixer.weight"][..., 0].T, self._head)
            addend = main
        source = self._stream or program.signals.zeros(channels)
        matrix = self._places[f"{layer.name}.residual.weight"][..., 0].T
        fused, separate = _derivative_kinds(array, self._forward.as_played)
        program.multiply(main, matrix, source, None, fused, slope, addend=addend, kept=kept)
        for kind in separate:
            if kind == Kind.FAST_TANH_BACKWARD:
                program.add(kind, target=main, kept=layer.summed)
            else:
                gate, passed = summed[channels:], 1.0 if slope is None else slope
                program.add(kind, slope=passed, target=main, tally=gate, kept=kept, source=layer.gate)
        return summed

    def _pointwise_weights(self, array: ArraySpec, layer: KeptLayer, summed: Signal) -> None:
        """The gradients of the 1x1 convolutions of the activation and the dry signal, and of biases."""
        for name, gradient in ("residual", self._stream), ("mixer", self._head if array.mixer else None):
            if gradient:
                matrix, bias = self._forward.weight_and_bias(f"{layer.name}.{name}")
                self._program.correlate(matrix, gradient, layer.activated, bias)
        audio, bias = (self._places[f"{layer.name}.{name}"] for name in ("audio.weight", "dilated.bias"))
        self._program.correlate(audio, summed, self._forward.dries[layer.layout], bias)
