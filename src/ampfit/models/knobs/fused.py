"""Fused passes for a network with knobs, with a setting for each signal of the batch."""

from collections.abc import Callable

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.spinning import SpinningWorkers
from ampfit.models.cascade import CascadeSpec
from ampfit.models.family import Passes
from ampfit.models.knobs.network import KnobNetworkSpec
from ampfit.models.recurrent import RecurrentSpec
from ampfit.models.recurrent.fused import FusedRecurrent


def knob_passes(spec: KnobNetworkSpec, batch: int, window: int, threads: int, as_played: bool) -> Passes:
    network = spec.network
    if isinstance(network, RecurrentSpec):  # its kernels take the knobs as inputs
        return FusedRecurrent(network, batch, window, threads, as_played, spec.input_count)
    if isinstance(network, CascadeSpec):  # its kernels take a row of weights for each signal
        return MovedPasses(spec, network.fused(batch, window, threads, as_played))
    return MovedPasses(spec, RowPasses(lambda: network.fused(1, window, 1, as_played), batch, threads))


class MovedPasses:
    """Around passes that take a row of weights for each signal, and give a row of gradient for each."""

    def __init__(self, spec: KnobNetworkSpec, passes: Passes) -> None:
        self._passes, self._count = passes, spec.network.weight_count
        self._own, self._changes = spec.places()
        self._inputs = np.zeros((0, spec.input_count), np.float32)

    def turn(self, inputs: Samples) -> None:
        self._inputs = inputs

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        return self._passes.forward(self._rows(weights), dry)

    def backward(self, output_gradient: Samples) -> Samples:
        rows = self._passes.backward(output_gradient)
        gradient = np.empty(self._count + self._changes.size, np.float32)
        gradient[: self._count] = rows.sum(axis=0)
        gradient[self._changes] = self._inputs.T @ rows[:, self._own]
        return gradient

    def reset(self) -> None:
        self._passes.reset()  # type: ignore[attr-defined]

    def warm_up(self, weights: Samples, dry: Samples) -> None:
        self._passes.warm_up(self._rows(weights), dry)  # type: ignore[attr-defined]

    def _rows(self, weights: Samples) -> Samples:
        changes = np.zeros((len(self._changes), self._count), np.float32)
        changes[:, self._own] = weights[self._changes]
        return weights[: self._count] + self._inputs @ changes


class RowPasses:
    """For kernels that hold one set of weights: passes of its own for each signal, shared among threads."""

    def __init__(self, one: Callable[[], Passes], batch: int, threads: int) -> None:
        self._rows, self._workers = [one() for _ in range(batch)], SpinningWorkers(min(batch, threads))

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        return self._each(lambda row: self._rows[row].forward(weights[row], dry[row : row + 1])[0])

    def backward(self, output_gradient: Samples) -> Samples:
        return self._each(lambda row: self._rows[row].backward(output_gradient[row : row + 1]))

    def _each(self, work: Callable[[int], Samples]) -> Samples:
        done: dict[int, Samples] = {}
        rows, count = range(len(self._rows)), self._workers.count
        self._workers.run(lambda worker: done.update({row: work(row) for row in rows[worker::count]}))
        return np.stack([done[row] for row in rows])
