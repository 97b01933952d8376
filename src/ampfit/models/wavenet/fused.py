"""Train a WaveNet on the CPU, through the fused kernels."""

import time
from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import LANES, aligned_zeros, round_up
from ampfit.kernels.spinning import SpinningWorkers
from ampfit.kernels.wavenet.run import Indices
from ampfit.kernels.wavenet.training.barrier import disband, new_team
from ampfit.kernels.wavenet.training.machine import Stage
from ampfit.kernels.wavenet.training.program import Program
from ampfit.kernels.wavenet.training.run import train_stages
from ampfit.kernels.wavenet.training.signals import Signal
from ampfit.models.wavenet import WaveNetSpec
from ampfit.models.wavenet.backward import BackwardPlan
from ampfit.models.wavenet.forward import FirstLayer, ForwardPlan, layouts_for

_PAGE_FLOATS = 1024
_SHORTEST_SHARE_SAMPLES = 1024  # on less, a thread would spend longer at barriers than working
_NAP_SECONDS = 2e-5


@dataclass(frozen=True)
class _Share:
    """One thread's part in one window."""

    window: int
    team: Indices
    member: int


class FusedWaveNet:
    """A `Passes`. Each thread takes whole windows, and teams of threads share those that are left over."""

    def __init__(
        self, spec: WaveNetSpec, batch: int, window: int, threads: int, as_played: bool = False
    ) -> None:
        self._head_scale, self._weight_count = spec.head_scale, spec.weight_count
        self._plan(spec, batch, window, threads, as_played)
        self._whole_windows = batch - batch % threads
        shared = batch % threads
        self._team_size = max(1, min(threads // max(shared, 1), window // _SHORTEST_SHARE_SAMPLES))
        self._teams = [new_team(self._team_size) for _ in range(shared)]
        self._workers = SpinningWorkers(threads if self._whole_windows else shared * self._team_size)
        slots = Stage(*self._backward.T).slots.max()
        self._sums = aligned_zeros(threads, round_up(slots * LANES, _PAGE_FLOATS))
        # A gradient for each share, added in a fixed order, so that the result does not depend on timing.
        shares = self._whole_windows + shared * self._team_size
        self._gradients = np.zeros((shares, self._slots.size), np.float32)
        self._output = np.zeros((batch, window), np.float32)

    def _plan(self, spec: WaveNetSpec, batch: int, window: int, threads: int, as_played: bool) -> None:
        layouts, self._first_layer = layouts_for(spec, window), FirstLayer(spec)
        program = Program(self._first_layer.weight_count, layouts[0])
        forward = ForwardPlan(spec, self._first_layer, program, layouts, window, as_played)
        self._forward = program.take_stages()
        output_gradient = BackwardPlan(forward, program).output
        self._backward = program.take_stages()
        self._tables, self._packing, self._slots = program.tables(), program.weights, program.slots
        self._constants = np.array(program.constants, np.float32)
        self._weights = aligned_zeros(self._packing.size)

        kept, shared, own = (round_up(size, _PAGE_FLOATS) for size in program.signals.sizes)
        self._arena = aligned_zeros(batch * kept + threads * (shared + own))
        self._window_origins = np.arange(batch) * kept
        self._team_origins = batch * kept + np.arange(threads) * (shared + own)
        self._thread_origins = self._team_origins + shared
        windows = self._arena[: batch * kept].reshape(batch, kept)

        def view(signal: Signal, samples: int) -> Samples:
            return windows[:, signal.end - samples : signal.end]

        self._dry = view(forward.dry, spec.context_samples + window)
        self._unscaled_output = view(forward.output, window)
        self._output_gradient = view(output_gradient, window)

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        if dry.shape != self._dry.shape or weights.shape != (self._weight_count,):
            raise ValueError(f"expected {self._weight_count} weights and a dry batch of {self._dry.shape}")
        weights = self._first_layer.extended(weights)
        sources = np.concatenate([weights, -weights, self._constants], dtype=np.float32)
        self._packing.pack(sources, self._weights)
        self._dry[:] = dry
        self._run(self._forward)
        return np.multiply(self._unscaled_output, self._head_scale, out=self._output)

    def backward(self, output_gradient: Samples) -> Samples:
        np.multiply(output_gradient, self._head_scale, out=self._output_gradient)
        self._run(self._backward)
        # The weights, their negatives, and one place for the filters' padding.
        gradient = np.zeros(2 * self._first_layer.weight_count + 1, np.float32)
        self._slots.unpack(self._gradients.sum(axis=0), gradient)
        return self._first_layer.own_gradient(gradient)

    def _run(self, stages: Indices) -> None:
        unclaimed = list(range(self._whole_windows))
        for team in self._teams:
            team[:] = 0

        def work(thread: int) -> None:
            while unclaimed:
                try:
                    window = unclaimed.pop()
                except IndexError:  # another thread was quicker
                    break
                self._run_share(stages, _Share(window, new_team(1), 0), thread, self._gradients[window])
            number, member = divmod(thread, self._team_size)
            if number < len(self._teams):
                share = _Share(self._whole_windows + number, self._teams[number], member)
                self._run_share(stages, share, thread, self._gradients[self._whole_windows + thread])

        self._workers.run(work, on_failure=self._disband)

    def _run_share(self, stages: Indices, share: _Share, thread: int, gradient: Samples) -> None:
        team_origin = self._team_origins[thread - share.member]
        origins = np.array([self._window_origins[share.window], team_origin, self._thread_origins[thread]])
        arrays = *self._tables, self._arena, origins, self._weights, stages, self._sums[thread], gradient
        done = 0
        while (done := train_stages(*arrays, share.team, share.member, done)) < len(stages):
            time.sleep(_NAP_SECONDS)

    def _disband(self) -> None:
        for team in self._teams:
            disband(team)
