"""A recurrent network on the fused kernels: their layout of its weights, its passes, and its stream."""

from functools import partial

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.recurrent import train as kernels
from ampfit.kernels.recurrent.cells import CELLS, SUMS, AsPlayed, Exact
from ampfit.kernels.recurrent.play import HIDDEN, KERNELS, MEMORY, STATE_ROWS
from ampfit.kernels.recurrent.train import CHUNK_STEPS, FEEDS, ROWS, Gradients, Layer, Tape
from ampfit.kernels.simd import LANES, aligned_zeros, round_up
from ampfit.kernels.spinning import SpinningWorkers
from ampfit.models.family import Weights
from ampfit.models.model import flatten, unflatten
from ampfit.models.passes import StatefulPasses
from ampfit.models.recurrent import RecurrentSpec

# The sums that PyTorch's gates go to. A GRU's reset gate scales only the recurrent half of the candidate.
_INPUT_SUMS = {"lstm": [0, 1, 2, 3], "gru": [0, 1, 3]}
_HIDDEN_SUMS = {"lstm": [0, 1, 2, 3], "gru": [0, 1, 2]}
SETTLING_SECONDS = 0.5  # of silence before a stream starts, as in NAM Core


def padded_width(spec: RecurrentSpec) -> int:
    """The added units have no weights, and stay at zero."""
    return round_up(spec.hidden, LANES)


def pack_layer(spec: RecurrentSpec, weights: Weights, layer: int, knobs: Samples | None = None) -> Samples:
    """(block, source, sum, lane). Every layer of a stack has room for the same number of inputs."""
    units, width = spec.hidden, padded_width(spec)
    inputs = 0 if knobs is None else len(knobs)
    first_hidden = 1 + units if spec.layers > 1 else round_up(FEEDS + inputs, FEEDS)
    plain = np.zeros((SUMS, width, first_hidden + width), np.float32)
    if knobs is not None:
        plain[_INPUT_SUMS[spec.cell], :units, FEEDS : FEEDS + inputs] = knobs.T.reshape(-1, units, inputs)
    for side, sums, first in (
        ("ih", _INPUT_SUMS[spec.cell], 1),
        ("hh", _HIDDEN_SUMS[spec.cell], first_hidden),
    ):
        weight = weights[f"{layer}.weight_{side}"].reshape(len(sums), units, -1)
        plain[sums, :units, first : first + weight.shape[2]] = weight
        plain[sums, :units, 0] += weights[f"{layer}.bias_{side}"].reshape(-1, units)
    return plain.reshape(SUMS, width // LANES, LANES, -1).transpose(1, 3, 0, 2)


def unpack_gradient(spec: RecurrentSpec, matrix: Samples) -> dict[str, Samples]:
    """The gradients of a lone layer's weights, from that of its packed matrix."""
    plain = matrix.transpose(2, 0, 3, 1).reshape(SUMS, padded_width(spec), -1)[:, : spec.hidden]
    from_input, from_hidden = plain[_INPUT_SUMS[spec.cell]], plain[_HIDDEN_SUMS[spec.cell]]
    feeds = plain.shape[-1] - padded_width(spec)
    return {
        "0.weight_ih": from_input[..., 1],
        "0.weight_hh": from_hidden[..., feeds : feeds + spec.hidden],
        "0.bias_ih": from_input[..., 0],
        "0.bias_hh": from_hidden[..., 0],
        "knobs": np.moveaxis(from_input[..., FEEDS:feeds], -1, 0),
    }


class FusedRecurrent(StatefulPasses):
    """For one layer. The weights of any knob `inputs` follow the network's own."""

    def __init__(
        self,
        spec: RecurrentSpec,
        batch: int,
        window: int,
        threads: int,
        as_played: bool = False,
        inputs: int = 0,
    ) -> None:
        self._spec = spec
        self._cell, self._activations = CELLS[spec.cell], AsPlayed() if as_played else Exact()
        width, groups = padded_width(spec), round_up(batch, ROWS) // ROWS
        blocks, feeds, self._inputs = width // LANES, round_up(FEEDS + inputs, FEEDS), inputs
        super().__init__(batch, window, ROWS, SpinningWorkers(min(threads, groups)))
        self._layer = Layer(
            matrix=aligned_zeros(blocks, feeds + width, SUMS, LANES),
            transposed=aligned_zeros(blocks, self._cell.recurrent_sums, LANES, width),
            head=aligned_zeros(width),
            units=spec.hidden,
            width=width,
            feeds=feeds,
        )
        self._tapes = [self._new_tape(blocks, width) for _ in range(groups)]
        self._gradients = [self._new_gradients(blocks, width) for _ in range(groups)]

        self._hidden_and_memory = np.zeros((2, groups * ROWS, width), np.float32)
        self._length = 0

    def _new_tape(self, blocks: int, width: int) -> Tape:
        return Tape(
            feeds=np.tile(np.eye(1, self._layer.feeds, dtype=np.float32), (self._window, ROWS, 1)),
            hidden=aligned_zeros(1 + self._window, ROWS, width),
            derivatives=aligned_zeros(self._window, blocks, ROWS, self._cell.derivatives, LANES),
            memory=aligned_zeros(ROWS, width),
            output=aligned_zeros(self._window, ROWS),
        )

    def _new_gradients(self, blocks: int, width: int) -> Gradients:
        return Gradients(
            output=aligned_zeros(self._window, ROWS),
            hidden=aligned_zeros(ROWS, width),
            memory=aligned_zeros(ROWS, width),
            sums=aligned_zeros(blocks, CHUNK_STEPS, ROWS, SUMS, LANES),
            matrix=aligned_zeros(*self._layer.matrix.shape),
            head=aligned_zeros(width),
        )

    def reset(self) -> None:
        self._hidden_and_memory[:] = 0

    def turn(self, inputs: Samples) -> None:
        for first, tape in zip(range(0, len(inputs), ROWS), self._tapes, strict=True):
            own = inputs[first : first + ROWS]
            tape.feeds[:, : len(own), FEEDS : FEEDS + self._inputs] = own

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        length = self._checked_length(dry)
        own, knobs = np.split(weights, [self._spec.weight_count])
        named, layer = unflatten(self._spec, own), self._layer
        by_input = knobs.reshape(self._inputs, -1) if knobs.size else None
        layer.matrix[:] = pack_layer(self._spec, named, 0, by_input)
        from_hidden = layer.matrix[:, layer.feeds :, : self._cell.recurrent_sums]
        layer.transposed[:] = from_hidden.transpose(0, 2, 3, 1)
        layer.head[: layer.units] = named["head.weight"][0]
        output = (self._spec.skip_gain * dry + named["head.bias"]).astype(np.float32, copy=False)

        def run(group: int, rows: slice) -> None:
            tape, state, count = self._tapes[group], self._hidden_and_memory[:, rows], len(dry[rows])
            tape.feeds[:length, :count, 1] = dry[rows].T
            tape.hidden[0], tape.memory[:] = state
            kernels.forward(self._cell, self._activations, layer, tape, length)
            state[0], state[1] = tape.hidden[length], tape.memory
            output[rows] += tape.output[:length, :count].T

        self._length = length
        self._for_each_group(run)
        return output

    def backward(self, output_gradient: Samples) -> Samples:
        def run(group: int, rows: slice) -> None:
            gradients, given = self._gradients[group], output_gradient[rows]
            gradients.output[: self._length, : len(given)] = given.T
            for running in (gradients.hidden, gradients.memory, gradients.matrix, gradients.head):
                running.fill(0)
            kernels.backward(self._cell, self._layer, self._tapes[group], gradients, self._length)

        self._for_each_group(run)
        named = unpack_gradient(self._spec, np.sum([group.matrix for group in self._gradients], axis=0))
        named["head.weight"] = np.sum([group.head for group in self._gradients], axis=0)[: self._spec.hidden]
        named["head.bias"] = np.array([output_gradient.sum(dtype=np.float64)], np.float32)
        return np.concatenate([flatten(self._spec, named), named["knobs"][: self._inputs].ravel()])


class RecurrentStream:
    def __init__(self, spec: RecurrentSpec, weights: Weights, sample_rate: int, as_played: bool) -> None:
        layers = [pack_layer(spec, weights, layer) for layer in range(spec.layers)]
        matrices = aligned_zeros(spec.layers, *layers[0].shape)
        matrices[:] = layers
        head = aligned_zeros(padded_width(spec) + 2)
        head[: spec.hidden] = weights["head.weight"][0]
        head[-2:] = weights["head.bias"][0], spec.skip_gain
        self._state = _first_state(spec, weights)
        self._play = partial(KERNELS[spec.cell, as_played], matrices, head, self._state, spec.hidden)
        silence = np.zeros(int(SETTLING_SECONDS * sample_rate), np.float32)
        self.process(silence, np.empty_like(silence))
        self._settled = self._state.copy()

    def process(self, dry: Samples, out: Samples) -> None:
        if len(out) < len(dry):  # the kernel checks no bounds
            raise ValueError(f"{len(dry)} samples do not fit an output of {len(out)}")
        self._play(dry, out)

    def reset(self) -> None:
        self._state[:] = self._settled


def _first_state(spec: RecurrentSpec, weights: Weights) -> Samples:
    state = aligned_zeros(1 + spec.layers, STATE_ROWS, padded_width(spec))
    if spec.initial_state:
        memory = "initial_cell" if spec.cell == "lstm" else "initial_hidden"
        for layer, rows in enumerate(state[1:, :, : spec.hidden]):
            rows[HIDDEN], rows[MEMORY] = weights[f"{layer}.initial_hidden"], weights[f"{layer}.{memory}"]
    return state
