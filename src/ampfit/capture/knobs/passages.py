"""Where the dry audio of each take was first played, whatever its file's name, format, level or trim."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.capture.capture import Capture
from ampfit.capture.repeats import Repeat, find_repeats, gaps
from ampfit.capture.spectra import mean_power

WINDOWS_PER_SECOND = 10
_SHORTEST_SECONDS = 1.5  # a copy of less may go unnoticed
_SOUNDING = 1e-3  # of a recording's mean power


class Passage(NamedTuple):
    """Samples `start` to `stop`, which were first played at `origin` in the joined dry audio."""

    start: int
    stop: int
    origin: int

    @property
    def origin_stop(self) -> int:
        return self.origin + self.stop - self.start


@dataclass(frozen=True)
class DryAudio:
    """The distinct dry recordings end to end. Its windows cover all audio that is not a copy."""

    takes: list[list[Passage]]
    windows: NDArray[np.int64]  # a start and a stop in each row
    recording: NDArray[np.intp]  # of each window
    sounding: NDArray[np.bool_]

    def held_by(self, take: int) -> NDArray[np.bool_]:
        held, middles = np.zeros(len(self.windows), bool), self.windows.mean(axis=1)
        for passage in self.takes[take]:
            held[slice(*np.searchsorted(middles, [passage.origin, passage.origin_stop]))] = True
        return held


def find_passages(capture: Capture) -> DryAudio:
    rate, window = capture.sample_rate, capture.sample_rate // WINDOWS_PER_SECOND
    joined, joins, places = _joined_recordings(capture)
    repeats = _widened(
        list(_within_recordings(find_repeats([joined], rate), joins, window)), joins, joined, rate
    )
    copied = [(repeat.start, repeat.stop) for repeat in repeats]
    originals = [gap for start, stop in pairwise(joins) for gap in gaps(copied, start, stop)]
    traced = _traced(originals, repeats)
    originals = [gap for gap in originals if not _is_doubtful(*gap, repeats, joins, rate)]
    takes = [
        [Passage(start - place, stop - place, origin) for start, stop, origin in _cut(traced, place, end)]
        for take, place in zip(capture.takes, places, strict=True)
        for end in [place + len(take.dry)]
    ]
    windows = np.array(
        [(at, min(at + window, stop)) for start, stop in originals for at in range(start, stop, window)]
    )
    sounding = np.array([joined[start:stop].var() > _SOUNDING for start, stop in windows])
    return DryAudio(takes, windows, np.searchsorted(joins, windows[:, 0], "right") - 1, sounding)


def _joined_recordings(capture: Capture) -> tuple[Samples, list[int], list[int]]:
    """Each recording once, at unit power, with their joins and the place of each take."""
    keys = [take.recording or take.name for take in capture.takes]
    lengths: dict[str, int] = {}
    for key, take in zip(keys, capture.takes, strict=True):
        lengths[key] = max(lengths.get(key, 0), take.start_samples + len(take.dry))
    joins = [0, *np.cumsum(list(lengths.values())).tolist()]
    starts, joined = dict(zip(lengths, joins, strict=False)), np.zeros(joins[-1], np.float32)
    places = [starts[key] + take.start_samples for key, take in zip(keys, capture.takes, strict=True)]
    for take, place in zip(capture.takes, places, strict=True):
        joined[place : place + len(take.dry)] = take.dry
    for start, stop in pairwise(joins):
        joined[start:stop] /= np.float32(np.sqrt(mean_power(joined[start:stop])) or 1)
    return joined, joins, places


def _within_recordings(repeats: Sequence[Repeat], joins: list[int], window: int) -> Iterator[Repeat]:
    """Cut wherever the copy or its original passes a join, and without the slivers that this leaves."""
    for repeat in repeats:
        edges = {edge for join in joins for edge in (join, join + repeat.offset)}
        inner = sorted(edge for edge in edges if repeat.start < edge < repeat.stop)
        for start, stop in pairwise([repeat.start, *inner, repeat.stop]):
            if stop - start > 3 * window:
                yield Repeat(start, stop, repeat.offset)


def _widened(repeats: list[Repeat], joins: list[int], joined: Samples, rate: int) -> list[Repeat]:
    """Extends each copy over silence and short remainders, where the search for copies stops early."""
    widened: list[Repeat] = []
    for index, found in enumerate(repeats):
        repeat = found
        for earlier in widened:  # a copy of a trimmed copy may go on where that one ends
            is_inside = (
                earlier.start <= found.start - found.offset and found.stop - found.offset <= earlier.stop
            )
            if is_inside:
                repeat = replace(found, offset=found.offset + earlier.offset)
        own, original = (bisect_right(joins, repeat.start - back) for back in (0, repeat.offset))
        first = max(joins[own - 1], joins[original - 1] + repeat.offset, widened[-1].stop if widened else 0)
        following = (later.start for later in repeats[index + 1 : index + 2])
        last = min(joins[own], joins[original] + repeat.offset, *following)
        back, on = (
            stop - start < rate or mean_power(joined[start:stop]) < _SOUNDING
            for start, stop in ((first, repeat.start), (repeat.stop, last))
        )
        widened.append(Repeat(first if back else repeat.start, last if on else repeat.stop, repeat.offset))
    return widened


def _is_doubtful(start: int, stop: int, repeats: Sequence[Repeat], joins: list[int], rate: int) -> bool:
    """Left over beside a copy, and too short to tell whether it is one too. It goes into no part."""
    is_beside = any(
        (one.stop == start and start not in joins) or (one.start == stop and stop not in joins)
        for one in repeats
    )
    is_copied = any(one.start - one.offset < (start + stop) // 2 < one.stop - one.offset for one in repeats)
    return stop - start < _SHORTEST_SECONDS * rate and is_beside and not is_copied


def _traced(originals: Sequence[tuple[int, int]], repeats: Sequence[Repeat]) -> list[Passage]:
    """Every sample's origin, in order. A loop is traced one repetition at a time."""
    traced: list[Passage] = []
    for start, stop, offset in sorted(
        [*((start, stop, 0) for start, stop in originals), *((r.start, r.stop, r.offset) for r in repeats)]
    ):
        if not offset:
            traced.append(Passage(start, stop, start))
            continue
        for turn in range(start, stop, offset):
            earlier = _cut(traced, turn - offset, min(turn, stop - offset))
            traced += [Passage(first + offset, last + offset, origin) for first, last, origin in earlier]
    return traced


def _cut(passages: Sequence[Passage], start: int, stop: int) -> list[Passage]:
    first, last = (bisect_right(passages, at, key=lambda one: one.start) for at in (start, stop - 1))
    return [
        Passage(max(one.start, start), min(one.stop, stop), one.origin + max(0, start - one.start))
        for one in passages[first - 1 : last]
    ]
