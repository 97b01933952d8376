"""Where a training pass's signals live."""

from dataclasses import dataclass, replace

from ampfit.kernels.simd import LANES, LINE_FLOATS, round_up
from ampfit.kernels.wavenet.training.layout import Layout
from ampfit.kernels.wavenet.training.machine import TEAM_SPACE, THREAD_SPACE, WINDOW_SPACE

ZEROS, WASTE = 0, 1  # the frames after a signal's end, for reading and for writing outside it


@dataclass(frozen=True)
class Signal:
    """Frames that end at `end`. In the thread's space they are tiles at their points, and begin there."""

    space: int
    end: int
    channels: int
    stride: int  # from one frame to the next
    pitch: int = LANES

    def __len__(self) -> int:
        return self.channels

    def __getitem__(self, channels: slice) -> "Signal":
        chosen = range(self.channels)[channels]
        return replace(self, end=self.end + chosen.start * self.pitch, channels=len(chosen))


class Signals:
    """Allocates signals, and tracks how large each space must be."""

    def __init__(self, longest: Layout) -> None:
        self.sizes = [0, 0, 0]
        self._longest, self._scratch = longest, 0
        self._passing: dict[tuple[str, int], list[Signal]] = {}

    def kept(self, channels: int, layout: Layout) -> Signal:
        return self._allocate(WINDOW_SPACE, channels, layout)

    def passing(self, channels: int, role: str) -> Signal:
        """A scratch signal. Each role has two, used in turn, so the second call after this one reuses it."""
        pair = self._passing.setdefault((role, channels), [])
        pair.append(pair.pop(0) if len(pair) == 2 else self._allocate(TEAM_SPACE, channels, self._longest))
        return pair[-1]

    def zeros(self, channels: int) -> Signal:
        """Never written."""
        pair = self._passing.get(("zeros", channels))
        return pair[0] if pair else self.passing(channels, "zeros")

    def _allocate(self, space: int, channels: int, layout: Layout) -> Signal:
        stride = channels * LANES
        if layout.frames * stride >= 2**31:  # places have 32 bits
            raise MemoryError
        end = self.sizes[space] + round_up(LANES + layout.frames * stride, LINE_FLOATS)
        self.sizes[space] = end + round_up((WASTE + 1) * stride, LINE_FLOATS)
        return Signal(space, end, channels, stride)

    def at_points(self, channels: int, points: int, tiles: int) -> Signal:
        """A scratch signal that is valid until `clear_points`."""
        # An odd number of cache lines spreads the tiles over the cache's sets.
        stride = round_up(channels * points * LANES + LINE_FLOATS, 2 * LINE_FLOATS) - LINE_FLOATS
        start, self._scratch = self._scratch, self._scratch + tiles * stride
        self.sizes[THREAD_SPACE] = max(self.sizes[THREAD_SPACE], self._scratch)
        return Signal(THREAD_SPACE, start, channels, stride, points * LANES)

    def clear_points(self) -> None:
        self._scratch = 0
