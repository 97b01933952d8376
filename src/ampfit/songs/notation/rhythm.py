"""From times as played to note values as written. Times are in ticks, of which a beat has `BEAT`."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

BEAT = 24
EIGHTH = BEAT // 2

# A beat is divided in one way: into sixteenths, triplets, sextuplets or thirty-seconds. By that step's ticks,
# this is what a note costs off the eighths. Sextuplets are dear, so swung sixteenths are written straight.
_STEP_COSTS = {6: 1.0, 8: 1.1, 4: 4.5, 3: 5.0}
_OFF_BEAT_COST = 0.3
_CHANGE_COST = 1.5  # of dividing a beat in another way than the last
_USUAL_MISS = 1.2
_PATHS_KEPT = 8
_DAMPED = 2.5  # a note is heard to end about this long before its written end


@dataclass(frozen=True)
class Value:
    """`kind` is 1 for a whole note, 4 for a quarter, and so on."""

    kind: int
    is_dotted: bool = False
    is_triplet: bool = False

    @property
    def ticks(self) -> int:
        return 4 * BEAT * (2 + self.is_dotted) // (self.kind * (2 + self.is_triplet))


_VALUES = [Value(1), *(Value(kind, dot) for kind in (2, 4, 8, 16) for dot in (True, False)), Value(32)]
_TRIPLETS = [Value(4, False, True), Value(8, True, True), Value(8, False, True), Value(16, False, True)]


def timing(played: Sequence[float]) -> Callable[[ArrayLike], list[float]]:
    """From times as played to times as meant: without the player's lateness, and with any swing at two thirds
    of the beat, so that a light one is not written as eighths here and as triplets there."""
    late = _lateness(played, BEAT)
    places = (np.asarray(played) - late) % BEAT
    off_beats = places[(places > 0.42 * BEAT) & (places < 0.8 * BEAT)]
    swing = float(np.median(off_beats)) if len(off_beats) >= max(8, len(played) / 8) else EIGHTH
    if not (0.56 * BEAT < swing < 0.7 * BEAT and np.mean(np.abs(off_beats - swing) < _USUAL_MISS) > 0.6):
        late, swing = _lateness(played, EIGHTH), 2 * BEAT / 3

    def meant(times: ArrayLike) -> list[float]:
        beats, within = np.divmod(np.asarray(times) - late, BEAT)
        return list((BEAT * (beats + np.interp(within, (0, swing, BEAT), (0, 2 / 3, 1)))).tolist())

    return meant


def _lateness(played: Sequence[float], step: int) -> float:
    """How far the player sits behind the beat, judged by the notes that are near a step."""
    misses = (np.asarray(played) + step / 2) % step - step / 2
    near = misses[np.abs(misses) < EIGHTH / 4]
    return float(np.median(near)) if len(near) else 0.0


def quantised(played: Sequence[float]) -> list[int]:
    """A tick of its own for each start: the simplest rhythm that is near, by Viterbi's algorithm."""
    totals, came_from = {(-1, 6): 0.0}, []
    for time in played:
        paths: dict[tuple[int, int], tuple[float, tuple[int, int]]] = {}
        for (last, last_step), total in totals.items():
            for step in _STEP_COSTS:
                for slot in (math.floor(time / step), math.floor(time / step) + 1):
                    tick = step * max(slot, last // step + 1)
                    if step != last_step and tick // BEAT == last // BEAT:
                        continue
                    cost = total + _cost(tick, step, time) + _CHANGE_COST * (step != last_step)
                    if (tick, step) not in paths or cost < paths[tick, step][0]:
                        paths[tick, step] = cost, (last, last_step)
        totals = {state: paths[state][0] for state in sorted(paths, key=paths.__getitem__)[:_PATHS_KEPT]}
        came_from.append({state: paths[state][1] for state in totals})
    ticks, state = [], next(iter(totals))
    for links in reversed(came_from):
        ticks.append(state[0])
        state = links[state]
    return ticks[::-1]


def _cost(tick: int, step: int, time: float) -> float:
    """It grows slowly with the miss, so that one loose note does not bring in a finer value."""
    miss = ((tick - time) / _USUAL_MISS) ** 2
    place = _STEP_COSTS[step] if tick % EIGHTH else _OFF_BEAT_COST * bool(tick % BEAT)
    return place + 2 * math.log1p(miss) + miss / 20


def written_end(start: int, heard_end: float, following: float, triplet_beats: Container[int]) -> int:
    """A note ends on an eighth, or on a beat if it is long. It lasts until the next if little is between."""

    def step_at(time: float) -> int:
        return BEAT // 3 if time // BEAT in triplet_beats else EIGHTH

    step = BEAT if heard_end - start > 1.75 * BEAT else step_at(heard_end + _DAMPED)
    end = max(step * round((heard_end + _DAMPED) / step), start + step_at(start) - start % step_at(start))
    is_breath = following - heard_end < min(0.3 * (following - start), 0.75 * BEAT) and not following % EIGHTH
    is_scrap = following - end < EIGHTH and end % BEAT
    return int(following if is_breath or is_scrap else min(end, following))


def values(start: int, end: int, bar: int, triplet_beats: Container[int], is_rest: bool) -> Iterator[Value]:
    """The fewest that fill a span and still show the beats. It lies within one bar, of `bar` ticks."""
    while start < end:
        to_beat = BEAT - start % BEAT
        if start // BEAT in triplet_beats:
            is_quarter_triplet = start % bar % (2 * BEAT) == end - start == 2 * BEAT // 3
            room = end - start if is_quarter_triplet else min(end - start, to_beat)
            value = next(value for value in _TRIPLETS if value.ticks <= room)
        else:
            room = end - start - (end % BEAT if end // BEAT in triplet_beats else 0)
            fitting = (value for value in _VALUES if value.ticks <= room)
            value = next(value for value in fitting if _shows_beats(start % bar, value, bar, is_rest))
        yield value
        start += value.ticks


def _shows_beats(start: int, value: Value, bar: int, is_rest: bool) -> bool:
    ticks = value.ticks
    if is_rest:
        return (
            ticks == bar or (not value.is_dotted and start % ticks == 0) or (ticks, start % BEAT) == (18, 0)
        )
    if start % BEAT + ticks <= BEAT or start % BEAT == ticks % BEAT == 0:
        return True
    hides_middle = bar % (2 * BEAT) == 0 and start < bar / 2 < start + ticks and bar > 2 * BEAT
    return start % EIGHTH == 0 and value.kind == 4 and not hides_middle
