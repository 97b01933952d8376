"""Cutting dry and wet audio into batches, and driving a network through one.

A batch depends on its number, the run's progress and the seed alone.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.parts import Part, Segment
from ampfit.audio.signal import Samples
from ampfit.config.knobs import Setting
from ampfit.models.family import Affine
from ampfit.training.loop import Step

Places = NDArray[np.int64]  # one row a window: its segment, its first sample, and its length

FIRST_LEAD_SECONDS = 0.02
EXCERPT_LEADS = 1.5  # an excerpt's scored length, in leads
_FADE_SAMPLES = 48
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_WARM_START_LEADS = 2  # a trained network would unlearn its long memory on the shortest leads


@dataclass(frozen=True)
class Normalisation:
    """From the recording's own units to the network's."""

    dry: Affine = field(default_factory=Affine)
    wet: Affine = field(default_factory=Affine)
    knobs: Callable[[Setting], Samples] | None = None

    def inputs(self, settings: Sequence[Setting], rows: int) -> Samples | None:
        """The knob inputs of each row. Rows that are left over repeat the others."""
        if not self.knobs:
            return None
        return np.stack([self.knobs(settings[row % len(settings)]) for row in range(rows)])


@dataclass(frozen=True)
class Shape:
    """A window follows `context` dry samples that the loss never sees, and is played in `chunks` steps."""

    batch: int
    context: int
    chunk: int
    chunks: int = 1
    carried: bool = False  # the network carries state, so each chunk follows on from the last without context

    @property
    def window(self) -> int:
        return self.chunk * self.chunks

    def span(self, chunk_index: int) -> slice:
        return slice(chunk_index * self.chunk, (chunk_index + 1) * self.chunk)


class Probes(NamedTuple):
    """For a batch's first rows: each sample's bounds, a mask of a chunk's FFT bins, and a weight a row."""

    low: Any  # arrays or tensors
    high: Any
    bin_mask: Any
    weights: Any


@dataclass(frozen=True)
class Batch:
    """Normalised audio. `scored` is each sample's gain in the loss, or None for all ones.

    It is 0 where a window outlasts its segment, and `wet` is already multiplied by it.
    """

    dry: Samples
    wet: Samples
    scored: Samples | None
    probes: Probes | None = None
    knobs: Samples | None = None  # (row, input)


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
    knobs = normalisation.inputs([part[index].setting for index in places[:, 0]], shape.batch)
    if lengths.min() == shape.window:
        return Batch(dry, wet, None, knobs=knobs)
    return Batch(dry, wet, (np.arange(shape.window) < lengths[:, None]).astype(np.float32), knobs=knobs)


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


def evenly_spread(places: Places, most: int) -> Places:
    rows: Places = np.linspace(0, len(places) - 1, min(most, len(places))).round().astype(np.int64)
    return places[rows]


class Epochs:
    """Every window once an epoch, in a new order each time.

    With `random_offsets` the grid of windows also moves each epoch, and reaches both ends of every
    segment. Without, it is fixed, and a segment's last incomplete window is left out.
    """

    def __init__(self, part: Part, window: int, overlap: float, random_offsets: bool, seed: int) -> None:
        self.part = part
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


def lead_samples(context: int, sample_rate: int, done: float, warm_start: bool) -> int:
    """Grows geometrically, to the network's whole context when `done` is 1."""
    first = FIRST_LEAD_SECONDS * sample_rate * (_WARM_START_LEADS if warm_start else 1)
    return context if context <= first else round(first * (context / first) ** done)


def spliced_batch(
    part: Part, shape: Shape, lead: int, normalisation: Normalisation, generator: np.random.Generator
) -> Batch:
    """Many short excerpts, laid end to end.

    A window of one held note teaches little more than a tenth of it does, yet a separate window for each
    excerpt would cost a whole receptive field of warm-up. So excerpts share a row. Each brings a short
    unscored lead of its own true past; further back, the network sees the excerpt before. The lead grows as
    training goes on, so that a device's longer memory is learnt too.
    """
    shortest = max(EXCERPT_LEADS * lead, 256)
    pieces = max(1, round((shape.window + lead) / (shortest + lead)))
    length = (shape.window + lead) // pieces - lead
    places = spread_places(part, pieces * shape.batch, length, generator).reshape(pieces, shape.batch, -1)
    if normalisation.knobs:  # a row has one setting
        for row, first in enumerate(places[0, :, 0].tolist()):
            alike = np.flatnonzero([each.setting == part[first].setting for each in part])
            places[:, row] = spread_places(tuple(part[index] for index in alike), pieces, length, generator)
            places[:, row, 0] = alike[places[:, row, 0]]
    dry = np.zeros((shape.batch, shape.context + shape.window), np.float32)
    wet, scored = np.zeros((2, shape.batch, shape.window), np.float32)
    fades = _fades(length)
    for piece in range(pieces):
        # A row's first excerpt has room for all of its past.
        history, start = lead if piece else shape.context, piece * (length + lead)
        cut = cut_batch(part, places[piece], Shape(shape.batch, history, length), normalisation)
        dry[:, shape.context + start - history :][:, : history + length] = cut.dry
        wet[:, start : start + length] = cut.wet
        scored[:, start : start + length] = fades if cut.scored is None else fades * cut.scored
    return Batch(dry, wet * scored, scored, knobs=cut.knobs)


def _fades(length: int) -> Samples:
    """Abrupt ends would be clicks to a loss that weights the treble."""
    from_nearer_end = np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1))
    return np.minimum(from_nearer_end / min(_FADE_SAMPLES, length), 1).astype(np.float32)


def spread_places(part: Part, count: int, length: int, generator: np.random.Generator) -> Places:
    """One excerpt from each of `count` equal stretches of the part, so that every batch samples all of it."""
    sizes = np.array([len(segment.wet) for segment in part])
    ends = np.cumsum(sizes)
    centres = ((generator.permutation(count) + generator.random(count)) * (ends[-1] / count)).astype(np.int64)
    segments = np.searchsorted(ends, np.minimum(centres, ends[-1] - 1), side="right")
    lengths = np.minimum(sizes[segments], length)
    starts = np.clip(centres - (ends - sizes)[segments] - length // 2, 0, sizes[segments] - lengths)
    return np.stack([segments, starts, lengths], axis=1)


def mixed(first: Batch, second: Batch, number: int, share: float) -> Batch:
    """About `share` of the rows from `first`, evenly spread over the batches."""
    rows = len(first.dry)
    chosen = (np.arange(number * rows, (number + 1) * rows)[:, None] * _GOLDEN_RATIO) % 1 < share
    scored = (1.0 if each.scored is None else each.scored for each in (first, second))
    gains = np.ones_like(first.wet) * np.where(chosen, *scored).astype(np.float32)
    dry, wet = np.where(chosen, first.dry, second.dry), np.where(chosen, first.wet, second.wet)
    if first.knobs is None or second.knobs is None:
        return Batch(dry, wet, gains)
    return Batch(dry, wet, gains, knobs=np.where(chosen, first.knobs, second.knobs))


def is_as_played(step: Step, number: int) -> bool:
    """While finishing, every other batch uses the player's activations, so that the weights suit both."""
    return step.finishing and number % 2 == 1


class Runner:
    """Drives `Passes` through a batch, whether or not they carry state."""

    def __init__(self, passes: Any, shape: Shape) -> None:
        self._passes, self.shape = passes, shape

    def play(self, weights: Samples, batch: Batch, chunk_index: int) -> Samples:
        """The prediction for one chunk. Chunks must come in order."""
        context, span = self.shape.context, self.shape.span(chunk_index)
        dry = batch.dry
        if batch.knobs is not None and chunk_index == 0:
            self._passes.turn(batch.knobs)
        if self.shape.carried:
            if chunk_index == 0:
                self._passes.reset()
                if context:
                    self._passes.warm_up(weights, np.ascontiguousarray(dry[:, :context]))
            dry = np.ascontiguousarray(dry[:, context:][:, span])
        predicted: Samples = self._passes.forward(weights, dry)
        return predicted

    def backward(self, gradient: Samples) -> Samples:
        """From the gradient of what `play` gave to that of the weights."""
        return np.asarray(self._passes.backward(gradient))


Runners = Callable[[Shape, bool], Runner]  # makes one for validation, exact or as played
