"""Train a WaveNet on the CPU, through the fused kernels."""

import time
from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import LANES, LINE_FLOATS, aligned_zeros, round_up
from ampfit.kernels.threads import Workers
from ampfit.kernels.wavenet.barrier import disband, new_team
from ampfit.kernels.wavenet.operations import GRANULE
from ampfit.kernels.wavenet.program import Program, Rows
from ampfit.kernels.wavenet.run import Indices, train_stages
from ampfit.models.wavenet import WaveNetSpec
from ampfit.models.wavenet.passes import BackwardPlan, ForwardPlan, rectifier_slope

_WINDOW_SPACE, _THREAD_SPACE = 0, 1
_PAGE_FLOATS = 1024
_STAGGER_FLOATS = 17 * LINE_FLOATS
_SHORTEST_SHARE_SAMPLES = 1024  # on less, a thread would spend longer meeting its team than working
_NAP_SECONDS = 2e-5


class _Space:
    """Hands out rows that hold a whole window, with zeros before and after."""

    def __init__(self, number: int, samples: int) -> None:
        # Rows a whole number of pages apart would all compete for the same few cache sets.
        self._stride = round_up(samples + GRANULE, _PAGE_FLOATS) + _STAGGER_FLOATS
        self._number = number
        self.size = 0

    def rows(self, count: int, history: int = 0) -> Rows:
        first, self.size = self.size, self.size + count * self._stride
        return Rows(self._number, tuple(range(first + GRANULE, self.size, self._stride)))

    def passing_rows(self, count: int, role: str) -> Rows:
        return self.rows(count)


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
        if any((rectifier_slope(array) or 0.0) < 0 for array in spec.arrays):
            raise ValueError("the fused backward pass needs a negative_slope of 0 or more")
        self._weights = np.empty(0, np.float32)  # packed, by each forward pass
        self._head_scale, self._weight_count = spec.head_scale, spec.weight_count
        self._plan(spec, batch, window, threads, as_played)
        self._whole_windows = batch - batch % threads
        shared = batch % threads
        self._team_size = max(1, min(threads // max(shared, 1), window // _SHORTEST_SHARE_SAMPLES))
        self._teams = [new_team(self._team_size) for _ in range(shared)]
        self._workers = Workers(threads if self._whole_windows else shared * self._team_size)
        self._sums = aligned_zeros(threads, round_up(self._backward[:, -1].max() * LANES, _PAGE_FLOATS))
        # A gradient for each share, added up in a fixed order: which thread took which window never shows.
        self._gradients = np.zeros(
            (self._whole_windows + shared * self._team_size, len(self._slots)), np.float32
        )
        self._output = np.zeros((batch, window), np.float32)

    def _plan(self, spec: WaveNetSpec, batch: int, window: int, threads: int, as_played: bool) -> None:
        context = spec.context_samples
        start = round_up(context, GRANULE)
        program = Program(self._weight_count, start + window, prefetch=True)
        kept = _Space(_WINDOW_SPACE, program.stop + max(array.head_kernel for array in spec.arrays))
        forward = ForwardPlan(spec, program, kept, start - context, as_played)
        self._forward = program.take_stages()
        scratch = _Space(_THREAD_SPACE, program.stop + context)
        output_gradient, ones = kept.rows(1), kept.rows(1)
        BackwardPlan(forward, program, scratch.rows, output_gradient, ones)
        self._backward = program.take_stages()
        self._table, self._packer, self._slots = program.table(), program.packer(), np.array(program.slots)

        self._arena = aligned_zeros(batch * kept.size + threads * scratch.size)
        self._window_origins = np.arange(batch) * kept.size
        self._thread_origins = batch * kept.size + np.arange(threads) * scratch.size
        windows = self._arena[: batch * kept.size].reshape(batch, kept.size)

        def view(row: Rows, first: int, samples: int) -> Samples:
            return windows[:, row.offsets[0] + first :][:, :samples]

        self._dry = view(forward.dry, start - context, context + window)
        self._unscaled_output = view(forward.output, start, window)
        self._output_gradient = view(output_gradient, start, window)
        view(ones, 0, program.stop)[:] = 1

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        if dry.shape != self._dry.shape or weights.shape != (self._weight_count,):
            raise ValueError(f"expected {self._weight_count} weights and a dry batch of {self._dry.shape}")
        self._weights = self._packer.pack(weights)
        self._dry[:] = dry
        self._run(self._forward)
        return np.multiply(self._unscaled_output, self._head_scale, out=self._output)

    def backward(self, output_gradient: Samples) -> Samples:
        if not self._weights.size:
            raise ValueError("the backward pass needs a forward pass first")
        np.multiply(output_gradient, self._head_scale, out=self._output_gradient)
        self._run(self._backward)
        gradient = np.zeros(self._weight_count + 1, np.float32)  # the last takes the tiles' padding
        gradient[self._slots] = self._gradients.sum(axis=0)
        return gradient[:-1]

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
        origins = np.array([self._window_origins[share.window], self._thread_origins[thread - share.member]])
        arrays = self._table, self._arena, origins, self._weights, stages, self._sums[thread], gradient
        done = 0
        while (done := train_stages(*arrays, share.team, share.member, done)) < len(stages):
            time.sleep(_NAP_SECONDS)

    def _disband(self) -> None:
        for team in self._teams:
            disband(team)
