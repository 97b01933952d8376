"""Where a song's beats and bars fall, in seconds."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

SHORTEST_BEAT_SECONDS = 0.2  # some DAWs stop at 300 beats a minute


@dataclass(frozen=True)
class Grid:
    """Each of `beats` falls at its `seconds`. The tempo is even between them, and is `tempo` beyond them.

    Beat 0 starts bar 1, which the recording may join part of the way through.
    """

    tempo: float  # beats a minute
    beats: tuple[int, ...]
    seconds: tuple[float, ...]
    beats_per_bar: int = 4

    @staticmethod
    def steady(tempo: float, downbeat_seconds: float = 0.0, beats_per_bar: int = 4) -> "Grid":
        return Grid(tempo, (0,), (downbeat_seconds,), beats_per_bar).from_first_bar()

    @property
    def is_steady(self) -> bool:
        return len(self.beats) == 1

    def from_first_bar(self) -> "Grid":
        """Numbered so that bar 1 holds the start. A sliver of a bar before it does not count."""
        bar = math.floor(self.beat_at(SHORTEST_BEAT_SECONDS - 1e-6) / self.beats_per_bar)
        return replace(self, beats=tuple(beat - bar * self.beats_per_bar for beat in self.beats))

    def with_bar_line_at(self, seconds: float) -> "Grid":
        """A steady grid is shifted there. A grid of varying tempo makes its nearest beat the bar line."""
        if self.is_steady:
            return Grid.steady(self.tempo, seconds, self.beats_per_bar)
        shift = round(float(self.beat_at(seconds)))
        return replace(self, beats=tuple(beat - shift for beat in self.beats)).from_first_bar()

    def beat_at(self, seconds: ArrayLike) -> NDArray[np.float64]:
        return _continued(seconds, self.seconds, self.beats, self.tempo / 60)

    def seconds_at(self, beats: ArrayLike) -> NDArray[np.float64]:
        return _continued(beats, self.beats, self.seconds, 60 / self.tempo)


def _continued(
    at: ArrayLike, x: tuple[float, ...], y: tuple[float, ...], slope: float
) -> NDArray[np.float64]:
    points = np.asarray(at, np.float64)
    return np.asarray(np.interp(points, x, y) + slope * (points - np.clip(points, x[0], x[-1])))
