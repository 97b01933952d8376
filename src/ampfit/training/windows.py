"""Cutting a part into batches of windows. A batch depends on its number and the seed alone."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.parts import Part, Segment
from ampfit.audio.signal import Samples
from ampfit.training.normalisation import Normalisation

Places = NDArray[np.int64]  # one row a window: its segment, its first sample, and its length


@dataclass(frozen=True)
class Shape:
    """A window follows `context` dry samples that the loss never sees, and is played in `chunks` steps."""

    batch: int
    context: int
    chunk: int
    chunks: int = 1

    @property
    def window(self) -> int:
        return self.chunk * self.chunks

    def span(self, chunk_index: int) -> slice:
        return slice(chunk_index * self.chunk, (chunk_index + 1) * self.chunk)


@dataclass(frozen=True)
class Batch:
    """Normalised audio. `scored` is the gain with which the loss hears each sample, or None for all ones.

    It is 0 where a window outlasts its segment, and `wet` is already multiplied by it.
    """

    dry: Samples
    wet: Samples
    scored: Samples | None


def cut_batch(part: Part, places: Places, shape: Shape, normalisation: Normalisation) -> Batch:
    dry = np.zeros((shape.batch, shape.context + shape.window), np.float32)
    wet = np.zeros((shape.batch, shape.window), np.float32)
    lengths = np.zeros(shape.batch, np.int64)
    for row, (index, start, length) in enumerate(places.tolist()):
        history = _dry_with_history(part[index], start - shape.context, start + length)
        end = shape.context + length
        dry[row, end - len(history) : end] = normalisation.dry(history)
        wet[row, :length] = normalisation.wet(np.asarray(part[index].wet[start : start + length]))
        lengths[row] = length
    if lengths.min() == shape.window:
        return Batch(dry, wet, None)
    return Batch(dry, wet, (np.arange(shape.window) < lengths[:, None]).astype(np.float32))


def _dry_with_history(segment: Segment, start: int, stop: int) -> Samples:
    if start >= 0:
        return np.asarray(segment.dry[start:stop])
    return np.concatenate([segment.lead_in[start:], segment.dry[:stop]])


def tile(part: Part, window: int) -> Places:
    """Every sample exactly once."""
    rows = [
        (index, start, min(window, len(segment.wet) - start))
        for index, segment in enumerate(part)
        for start in range(0, len(segment.wet), window)
    ]
    return np.array(rows, np.int64)


class Epochs:
    """Every window once an epoch, in a new order each time.

    With `random_offsets` the grid of windows also moves each epoch, and reaches both ends of every
    segment. Without, it is fixed, and a segment's last incomplete window is left out.
    """

    def __init__(self, part: Part, window: int, overlap: float, random_offsets: bool, seed: int) -> None:
        self._hop = max(1, round(window * (1 - overlap)))
        self._random_offsets, self._seed = random_offsets, seed
        lengths = np.array([len(segment.wet) for segment in part])
        self._last_starts = np.maximum(lengths - window, 0)
        rounding = math.ceil if random_offsets else math.floor
        rows = [
            (index, position * self._hop, min(window, lengths[index]))
            for index in np.flatnonzero(lengths)
            for position in range(rounding(self._last_starts[index] / self._hop) + 1)
        ]
        self._grid = np.array(rows, np.int64)
        self._current = (-1, self._grid)

    def __len__(self) -> int:
        """Windows in one epoch."""
        return len(self._grid)

    def places(self, number: int, batch: int) -> Places:
        """The windows of batch `number`. A batch may straddle two epochs."""
        positions = (divmod(position, len(self)) for position in range(number * batch, (number + 1) * batch))
        return np.array([self._epoch(epoch)[row] for epoch, row in positions])

    def _epoch(self, epoch: int) -> Places:
        if self._current[0] != epoch:
            generator = np.random.default_rng([self._seed, epoch, 1])
            places = generator.permutation(self._grid)
            if self._random_offsets:
                offsets = generator.integers(self._hop, size=len(self._last_starts)) - self._hop // 2
                segments = places[:, 0]
                places[:, 1] = np.clip(places[:, 1] + offsets[segments], 0, self._last_starts[segments])
            self._current = (epoch, places)
        return self._current[1]
