"""Play a WaveNet block by block."""

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import LINE_FLOATS, aligned_zeros, round_up
from ampfit.kernels.wavenet.operations import GRANULE
from ampfit.kernels.wavenet.program import Program, Rows
from ampfit.kernels.wavenet.run import play, player_state
from ampfit.models.family import Weights
from ampfit.models.model import flatten
from ampfit.models.wavenet import WaveNetSpec
from ampfit.models.wavenet.passes import ForwardPlan

_BLOCK_SAMPLES = round_up(128, GRANULE)


class _SlidingRows:
    """Each row is its history, then room for `capacity` new samples and for a tile that overshoots them."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self.size = capacity, 0
        self.histories: list[tuple[int, int]] = []
        self._passing: dict[tuple[int, str], Rows] = {}

    def rows(self, count: int, history: int = 0) -> Rows:
        history = round_up(history, LINE_FLOATS)
        # An odd number of cache lines spreads the rows over the cache's sets.
        stride = round_up(history + self._capacity + GRANULE, 2 * LINE_FLOATS) + LINE_FLOATS
        starts = range(self.size, self.size + count * stride, stride)
        self.size = starts.stop
        self.histories += [(start, history) for start in starts if history]
        return Rows(0, tuple(start + history for start in starts))

    def passing_rows(self, count: int, role: str) -> Rows:
        if (count, role) not in self._passing:
            self._passing[count, role] = self.rows(count)
        return self._passing[count, role]


class WaveNetStream:
    """A `Stream`. Every sample takes the same arithmetic, so the block size never changes a bit."""

    def __init__(self, spec: WaveNetSpec, weights: Weights, as_played: bool = False) -> None:
        # Small enough to stay in the cache, and large enough that rewinding the histories is rare.
        capacity = round_up(max(256, spec.context_samples // 32), _BLOCK_SAMPLES)
        layout, program = _SlidingRows(capacity), Program(spec.weight_count, capacity, prefetch=False)
        plan = ForwardPlan(spec, program, layout, -spec.context_samples, as_played)
        last_head = f"{len(spec.arrays) - 1}.head."
        scaled = {
            name: w * spec.head_scale if name.startswith(last_head) else w for name, w in weights.items()
        }
        rows = plan.dry.offsets[0], plan.output.offsets[0]
        self._state = player_state(capacity, _BLOCK_SAMPLES, len(program.operations), *rows)
        self._table, self._weights = program.table(), program.packer().pack(flatten(spec, scaled))
        self._histories = np.array(layout.histories, np.int64).reshape(-1, 2)
        self._arena = aligned_zeros(layout.size)

        silence = np.zeros(round_up(spec.context_samples + 1, capacity), np.float32)
        self.process(silence, np.empty_like(silence))
        self._settled = self._state.copy(), self._arena.copy()

    def process(self, dry: Samples, out: Samples) -> None:
        if len(dry) != len(out):
            raise ValueError(f"{len(dry)} samples cannot be played into room for {len(out)}")
        play(self._table, self._arena, self._state, self._weights, self._histories, dry, out)

    def reset(self) -> None:
        self._state[:], self._arena[:] = self._settled
