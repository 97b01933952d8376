"""A WaveNet's backward pass as a program for the kernels.

The gradient of a causal convolution looks ahead in time. A stage ends wherever the next operation does so.
"""

from collections.abc import Callable

import numpy as np

from ampfit.kernels.wavenet_operations import Kind
from ampfit.kernels.wavenet_program import Program
from ampfit.kernels.wavenet_rows import Rows
from ampfit.kernels.wavenet_run import Indices
from ampfit.models.spec import ArraySpec
from ampfit.models.wavenet_forward import Array, ForwardPlan, Layer, rectifier_slope

BLOCK_SAMPLES = 512  # longer than going forward: a correlation stores its sums once a block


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

    def _head(self, array: Array, head: Rows) -> Rows:
        program, matrix = self._program, self._places[f"{array.name}.head.weight"]
        ahead, head_sum = head.taps(array.spec.head_kernel, -1), self._new_rows(len(array.head_sum))
        program.convolve(head_sum, _transposed(matrix), ahead, array.head_start)
        program.correlate(_transposed(matrix), array.head_sum, ahead, array.head_start)
        if array.spec.head_bias:
            program.correlate(self._places[f"{array.name}.head.bias"], self._ones, head, array.head_start)
        return head_sum

    def _layers(self, array: Array, head_sum: Rows) -> None:
        program, channels = self._program, array.spec.channels
        # One layer's gradient is still being read ahead of time while the next one's is written.
        buffers = [self._new_rows(channels * (2 if array.spec.gated else 1)) for _ in range(2)]
        stream = self._stream or self._new_rows(channels)
        for index, layer in enumerate(reversed(array.layers)):
            summed = buffers[index % 2]
            self._pointwise_weights(array, layer, head_sum)
            self._activation(array, layer, head_sum, summed)
            self._audio_weights(layer, summed)
            program.end_stage(BLOCK_SAMPLES)
            self._dilated(layer, summed, stream)
        matrix, start = self._places[f"{array.name}.input.weight"], array.layers[0].input_start
        program.correlate(_transposed(matrix), array.input, stream, start)
        if array is not self._forward.arrays[0]:
            self._stream = self._new_rows(len(array.input))
            program.convolve(self._stream, _transposed(matrix), stream, start)
        program.end_stage(BLOCK_SAMPLES)

    def _pointwise_weights(self, array: Array, layer: Layer, head_sum: Rows) -> None:
        """The gradients of the two 1x1 convolutions that read the layer's activation."""
        readers = [("residual", self._stream, layer.start)]
        readers += [("mixer", head_sum, array.head_start)] if array.spec.mixer else []
        for name, gradient, start in readers:
            if gradient:
                matrix, bias = self._forward.weight_and_bias(f"{layer.name}.{name}")
                self._program.correlate(
                    np.c_[matrix[..., 0], bias], gradient, layer.activated + self._ones, start
                )

    def _activation(self, array: Array, layer: Layer, head_sum: Rows, summed: Rows) -> None:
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

    def _audio_weights(self, layer: Layer, summed: Rows) -> None:
        audio, bias = (self._places[f"{layer.name}.{name}"] for name in ("audio.weight", "dilated.bias"))
        self._program.correlate(
            np.stack([audio.ravel(), bias]), self._forward.dry + self._ones, summed, layer.start
        )

    def _dilated(self, layer: Layer, summed: Rows, stream: Rows) -> None:
        program, matrix = self._program, _transposed(self._places[f"{layer.name}.dilated.weight"])
        ahead = summed.taps(layer.kernel, -layer.dilation)
        program.convolve(stream, matrix, ahead, layer.input_start, layer.start)
        program.convolve(stream, matrix, ahead, layer.start, addend=self._stream)
        program.correlate(matrix, layer.stream, ahead, layer.input_start)
        self._stream = stream
