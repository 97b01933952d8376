"""A recurrent network's training passes, on the fused kernels."""

from collections.abc import Callable

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels import recurrent_train as kernels
from ampfit.kernels.recurrent_cells import CELLS, SUMS, AsPlayed, Exact
from ampfit.kernels.recurrent_train import CHUNK_STEPS, FEEDS, ROWS, Gradients, Layer, Tape
from ampfit.kernels.simd import LANES, aligned_zeros, round_up
from ampfit.kernels.threads import Workers
from ampfit.models.model import flatten, unflatten
from ampfit.models.recurrent_layout import pack_layer, padded_width, unpack_gradient
from ampfit.models.spec import RecurrentSpec


class FusedRecurrent:
    """`Passes` for one layer, over any length up to `window`.

    The batch is cut into groups that have their own gradients, added in order, so the number of threads
    does not change a bit of the result.
    """

    def __init__(
        self, spec: RecurrentSpec, batch: int, window: int, threads: int, as_played: bool = False
    ) -> None:
        if spec.layers != 1 or spec.initial_state:
            raise ValueError("the fused passes train one layer, without a stored initial state")
        self._spec, self._batch, self._window = spec, batch, window
        self._cell, self._activations = CELLS[spec.cell], AsPlayed() if as_played else Exact()
        width, groups = padded_width(spec), round_up(batch, ROWS) // ROWS
        blocks = width // LANES
        self._layer = Layer(
            matrix=aligned_zeros(blocks, FEEDS + width, SUMS, LANES),
            transposed=aligned_zeros(blocks, self._cell.recurrent_sums, LANES, width),
            head=aligned_zeros(width),
            units=spec.hidden,
            width=width,
        )
        self._tapes = [self._new_tape(blocks, width) for _ in range(groups)]
        self._gradients = [self._new_gradients(blocks, width) for _ in range(groups)]
        self._workers = Workers(min(threads, groups))
        self._hidden_and_memory = np.zeros((2, groups * ROWS, width), np.float32)
        self._length = 0

    def _new_tape(self, blocks: int, width: int) -> Tape:
        return Tape(
            feeds=np.tile(np.array([1, 0], np.float32), (self._window, ROWS, 1)),
            hidden=aligned_zeros(1 + self._window, ROWS, width),
            slopes=aligned_zeros(self._window, blocks, ROWS, self._cell.slopes, LANES),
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

    @property
    def state(self) -> Samples:
        """A copy of the carried state, shaped as recurrent_torch.py has it."""
        count = 2 if self._spec.cell == "lstm" else 1
        return self._hidden_and_memory[:count, None, : self._batch, : self._spec.hidden].copy()

    @state.setter
    def state(self, state: Samples) -> None:
        self.reset()
        self._hidden_and_memory[:, : self._batch, : self._spec.hidden] = state[:, 0]

    def reset(self) -> None:
        self._hidden_and_memory[:] = 0

    def warm_up(self, weights: Samples, dry: Samples) -> None:
        """Move the state on, over (batch, any length)."""
        for start in range(0, dry.shape[1], self._window):
            self.forward(weights, dry[:, start : start + self._window])

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        batch, length = dry.shape
        if batch != self._batch or length > self._window:
            raise ValueError(f"{dry.shape} does not fit passes made for {(self._batch, self._window)}")
        named, layer = unflatten(self._spec, weights), self._layer
        layer.matrix[:] = pack_layer(self._spec, named, 0)
        layer.transposed[:] = layer.matrix[:, FEEDS:, : self._cell.recurrent_sums].transpose(0, 2, 3, 1)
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
        return flatten(self._spec, named)

    def _for_each_group(self, run: Callable[[int, slice], None]) -> None:
        def share(worker: int) -> None:
            for group in range(worker, len(self._tapes), self._workers.count):
                run(group, slice(group * ROWS, (group + 1) * ROWS))

        self._workers.run(share)
