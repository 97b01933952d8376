"""A cascade on the fused kernels: its passes, and its stream."""

import math
from itertools import accumulate

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels import cascade as kernels
from ampfit.kernels.cascade import BLOCK, POLES, Gradients, Layout, Tape
from ampfit.kernels.simd import LANES, aligned_zeros, round_up
from ampfit.kernels.threads import Workers
from ampfit.models.cascade import BANDS, RATES, CascadeSpec, at_rest
from ampfit.models.family import Weights
from ampfit.models.model import flatten, unflatten
from ampfit.models.passes import StatefulPasses

_STREAM_WINDOW = 256


class FusedCascade(StatefulPasses):
    """Each signal has a SIMD lane. Given a row of weights for each, it gives a row of gradient for each."""

    def __init__(
        self, spec: CascadeSpec, batch: int, window: int, threads: int, as_played: bool = False
    ) -> None:
        starts = list(accumulate(map(math.prod, spec.shapes().values()), initial=0))
        stage_size, inputs = starts[3] - starts[1], spec.channels * BANDS + 2
        self._layout = Layout(
            spec.stages, spec.channels, inputs, spec.taps, starts[1], stage_size, starts[-4], starts[-3]
        )
        self._spec = spec
        self.fixed_weights: Samples | None = None  # if given, they are copied into the lanes only once
        self._length = 0  # of the last call since a reset
        groups, room, stages = math.ceil(batch / LANES), round_up(window, BLOCK), spec.stages + 1
        state = (stages, spec.channels, POLES, LANES)
        self._tapes = [
            Tape(
                dry=aligned_zeros(room, LANES),
                state=aligned_zeros(*state),
                block_states=aligned_zeros(room // BLOCK, *state),
                streams=aligned_zeros(room, stages, spec.channels, LANES),
                gated=aligned_zeros(room, stages, 3 * spec.channels, LANES),
                summed=aligned_zeros(spec.taps + room, LANES),
                output=aligned_zeros(room, LANES),
                bands=aligned_zeros(BLOCK, inputs, LANES),
                sums=aligned_zeros(BLOCK, 2 * spec.channels, LANES),
            )
            for _ in range(groups)
        ]
        self._gradients = [
            Gradients(
                output=aligned_zeros(room + spec.taps, LANES),
                state=aligned_zeros(*state),
                stream=aligned_zeros(BLOCK, spec.channels, LANES),
                weights=aligned_zeros(starts[-1], LANES),
            )
            for _ in range(groups)
        ]
        self._weights, self._by_row = aligned_zeros(groups, starts[-1], LANES), False
        super().__init__(batch, window, LANES, Workers(min(threads, groups)))

    def reset(self) -> None:
        self._length = 0

    def _come_to_rest(self, tape: Tape, weights: Samples) -> None:
        *streams, summed = at_rest(self._spec, unflatten(self._spec, weights))
        if weights.ndim == 1:
            tape.state[:], tape.summed[: self._spec.taps] = np.array(streams)[..., None], summed
        else:
            tape.state[..., : len(weights)] = np.moveaxis(np.array(streams), 1, -1)
            tape.summed[: self._spec.taps, : len(weights)] = summed.ravel()

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        length, self._by_row = self._checked_length(dry), weights.ndim == 2
        output, taps = np.empty(dry.shape, np.float32), self._layout.taps

        def run(group: int, rows: slice) -> None:
            tape, count, own = self._tapes[group], len(dry[rows]), weights[rows] if self._by_row else weights
            if weights is not self.fixed_weights or not self._length:
                self._weights[group, :, : count if self._by_row else LANES] = np.atleast_2d(own).T
            if not self._length:
                self._come_to_rest(tape, own)
            tape.dry[:length, :count] = dry[rows].T
            tape.summed[:taps] = tape.summed[self._length : self._length + taps]
            kernels.forward(self._layout, self._weights[group], RATES, tape, length)
            np.add(tape.output[:length, :count].T, own[..., -1:], out=output[rows])

        self._for_each_group(run)
        self._length = length
        return output

    def backward(self, output_gradient: Samples) -> Samples:
        shares, length = np.empty(self._weights.shape[:2], np.float32), self._length

        def run(group: int, rows: slice) -> None:
            tape, gradients, given = self._tapes[group], self._gradients[group], output_gradient[rows]
            gradients.output[:length, : len(given)] = given.T
            gradients.output[length:] = 0
            kernels.backward(
                self._layout, self._weights[group], RATES, tape, gradients, length, shares[group]
            )

        self._for_each_group(run)
        if self._by_row:
            gradient = np.vstack([each.weights.T for each in self._gradients])[: self._batch]
        else:
            gradient = shares.sum(axis=0)
        gradient[..., -1] = output_gradient.sum(axis=1 if self._by_row else None)
        return gradient


class CascadeStream:
    """The training passes, with one lane in use."""

    def __init__(self, spec: CascadeSpec, weights: Weights, sample_rate: int, as_played: bool) -> None:
        self._passes, self._weights = FusedCascade(spec, 1, _STREAM_WINDOW, 1), flatten(spec, weights)
        self._passes.fixed_weights = self._weights

    def process(self, dry: Samples, out: Samples) -> None:
        for start in range(0, len(dry), _STREAM_WINDOW):
            block = dry[None, start : start + _STREAM_WINDOW]
            out[start : start + block.size] = self._passes.forward(self._weights, block)[0]

    def reset(self) -> None:
        self._passes.reset()
