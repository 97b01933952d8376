"""Play a WaveNet block by block."""

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import LINE_FLOATS, aligned_zeros, round_up
from ampfit.kernels.wavenet.operations import GRANULE, Kind
from ampfit.kernels.wavenet.program import Program, Rows, taps
from ampfit.kernels.wavenet.run import play, player_state
from ampfit.models.family import Weights
from ampfit.models.wavenet import ArraySpec, WaveNetSpec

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
        return tuple(start + history for start in starts)

    def passing_rows(self, count: int, role: str) -> Rows:
        """Signals that are done with before the next layer asks for the same role."""
        if (count, role) not in self._passing:
            self._passing[count, role] = self.rows(count)
        return self._passing[count, role]


class _Plan:
    """Follows module.py step by step."""

    def __init__(self, spec: WaveNetSpec, weights: Weights, layout: _SlidingRows, as_played: bool) -> None:
        self.program, self._layout = Program(), layout
        self._tanh = Kind.FAST_TANH if as_played else Kind.TANH
        last_head = f"{len(spec.arrays) - 1}.head."
        self._weights = {
            name: w[:1] * spec.head_scale if name.startswith(last_head) else w for name, w in weights.items()
        }
        self.dry = self._stream = layout.rows(1)
        self.head: Rows | None = None
        for index, array in enumerate(spec.arrays):
            self._array(str(index), array, is_last=index == len(spec.arrays) - 1)

    def _convolve(self, target: Rows, name: str, source: Rows, addend: Rows | None = None) -> Rows:
        matrix, bias = self._weights[f"{name}.weight"], self._weights.get(f"{name}.bias")
        self.program.convolve(target, matrix, source, bias, addend=addend)
        return target

    def _array(self, name: str, array: ArraySpec, is_last: bool) -> None:
        layout = self._layout
        head_sum = layout.rows(array.mixer or array.channels, array.head_kernel - 1)
        spans = [(kernel - 1) * step for kernel, step in zip(array.kernels, array.dilations, strict=True)]
        self._stream = self._convolve(layout.rows(array.channels, spans[0]), f"{name}.input", self._stream)
        self.program.convolve(head_sum, np.empty(0, np.float32), (), addend=self.head)
        for index, span in enumerate([*spans[1:], 0]):
            source = taps(self._stream, array.kernels[index], array.dilations[index]) + self.dry
            activated = self._activate(f"{name}.{index}", array, source, None if array.mixer else head_sum)
            if array.mixer:
                self._convolve(head_sum, f"{name}.{index}.mixer", activated, head_sum)
            if not is_last or index < len(spans) - 1:
                stream = layout.rows(array.channels, span)
                self._stream = self._convolve(stream, f"{name}.{index}.residual", activated, self._stream)
        head = layout.rows(len(self._weights[f"{name}.head.weight"]))
        self.head = self._convolve(head, f"{name}.head", taps(head_sum, array.head_kernel, 1))

    def _activate(self, name: str, array: ArraySpec, source: Rows, tally: Rows | None) -> Rows:
        """The dilated convolution and its activation. Whichever operation comes last adds to `tally`."""
        program, channels, slope = self.program, array.channels, array.rectifier_slope
        activated = self._layout.passing_rows(channels, "activated")
        gate = self._layout.passing_rows(channels, "gate") if array.gated else ()
        dilated, audio, bias = (
            self._weights[f"{name}.{n}"] for n in ("dilated.weight", "audio.weight", "dilated.bias")
        )
        matrix = np.column_stack([dilated.reshape(len(bias), -1), audio.ravel()])
        main_tally = None if gate else tally
        if slope is None:
            program.convolve(activated + gate, matrix, source, bias)
            program.add(self._tanh, activated, activated, tally=main_tally)
        else:
            program.convolve(
                activated, matrix[:channels], source, bias[:channels], slope=slope, tally=main_tally
            )
            program.convolve(gate, matrix[channels:], source, bias[channels:])
        if gate:
            program.add(Kind.GATE, activated, gate, tally=tally)
        return activated


class WaveNetStream:
    """A `Stream`. Every sample takes the same arithmetic, so the block size never changes a bit."""

    def __init__(self, spec: WaveNetSpec, weights: Weights, sample_rate: int, as_played: bool) -> None:
        # Small enough to stay in the cache, and large enough that rewinding the histories is rare.
        capacity = round_up(max(256, spec.context_samples // 32), _BLOCK_SAMPLES)
        layout = _SlidingRows(capacity)
        plan = _Plan(spec, weights, layout, as_played)
        assert plan.head
        self._state = player_state(
            capacity, _BLOCK_SAMPLES, len(plan.program.operations), plan.dry[0], plan.head[0]
        )
        self._table, self._weights = plan.program.table(), plan.program.weights()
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
