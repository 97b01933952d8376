"""What popular music has and MIDI files for games lack: the usual drum beats, swing, strumming and riffs."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ampfit.formats.midi import Track
from ampfit.songs.rendering import arranging
from ampfit.songs.rendering.arranging import KICK, Arrangement, notes_of
from ampfit.synth.notes import Note, transposed

_SNARE, _CRASH, _TIMEKEEPERS = 38, 49, (42, 42, 42, 46, 51, 54)
# Of a kick on each semiquaver of a bar.
_KICK_CHANCES = (1, 0.05, 0.2, 0.25, 0.1, 0.05, 0.4, 0.2, 0.7, 0.05, 0.45, 0.2, 0.1, 0.05, 0.25, 0.1)
_RIFF_FRETS = (1, 2, 3, 3, 5, 5, 6, 7, 7, 8, 10, 12)
_SHAPES = (
    (0, 7, 12, 16, 19, 24),
    (0, 7, 12, 15, 19, 24),
    (0, 4, 7, 12, 16),
    (0, 7, 10, 15),
    (0, 7, 12),
    (0, 12),
)


def _grooving(take: Arrangement, random: Generator) -> Arrangement:
    if max(number for _, number in take.beats) == 3 and random.random() < 0.65:
        take = replace(take, drums=[Track(0, _groove(take, random), True)])
    return _swung(take, random) if random.random() < 0.6 else take


def _groove(take: Arrangement, random: Generator) -> list[Note]:
    """A backbeat, with a kick drum's pattern of two bars."""
    steps, every = np.arange(16), random.choice([1, 2, 2, 2, 4])
    kicks = (random.random(16) < _KICK_CHANCES) ^ (random.random((2, 16)) < 0.05)
    if (style := random.random()) < 0.25:  # on every beat, or with two feet
        kicks[:] = steps % (4 if style < 0.17 else 1) == 0
    ghosts, timekeeper = random.random(16) < random.choice([0, 0, 0.2]), int(random.choice(_TIMEKEEPERS))
    notes, bar = [], 0
    for (start, number), (end, _) in pairwise(take.beats):
        bar += number == 0
        for step in range(4 * (number % 4), 4 * (number % 4) + 4):
            velocities = {
                KICK: 0.9 * kicks[bar % 2, step],
                _SNARE: 0.95 if step % 8 == 4 else 0.3 * ghosts[step],
                _CRASH: 0.9 * (step == 0 and random.random() < 0.15),
                timekeeper: (step % every == 0) * (0.55 if step % 4 else 0.75),
            }
            if (at := start + (end - start) * (step % 4) / 4) >= 0:
                notes += [Note(at, 0.1, key, float(each)) for key, each in velocities.items() if each]
    return notes


def _swung(take: Arrangement, random: Generator) -> Arrangement:
    """Every second quaver, or semiquaver, comes late."""
    halves = random.choice([2, 2, 4])
    places = np.arange(halves * (len(take.beats) - 1) + 1)
    straight, swung = (
        np.interp((places + late * (places % 2)) / halves, range(len(take.beats)), [t for t, _ in take.beats])
        for late in (0, min(1 / 3, random.uniform(0.15, 0.5)))
    )

    def moved(note: Note) -> Note:
        times = np.array([note.start_seconds, note.end_seconds])
        start, end = (times + np.interp(times, straight, swung - straight)).tolist()
        return replace(note, start_seconds=start, held_seconds=end - start)

    part, drums, rest = (
        [replace(track, notes=list(map(moved, track.notes))) for track in tracks]
        for tracks in (take.part, take.drums, take.rest)
    )
    return Arrangement(part, drums, rest, take.beats)


def _strummed(take: Arrangement, random: Generator) -> Arrangement:
    """A guitar or a piano plays chords on the bass's notes, and more often than not in its place.

    The lowest note may be much the loudest, as on a boomy acoustic guitar.
    """
    if not (line := notes_of(take.part)):
        return take
    program = int(random.choice([0, 0, 1, 4, 24, 24, 25, 25, 25, 26, 26, 27, 27, 28, 29]))
    lowest = random.choice([38, 40, 40, 40] if program >= 24 else [31, 36, 40])
    shape, tilt = _SHAPES[random.integers(len(_SHAPES))], random.uniform(0, 0.6)
    times = _grid(take, 2)
    played = np.resize(random.random(8) < random.uniform(0.4, 1.2), len(times)) & (times >= 0)
    is_picked, change, gate = (
        random.random() < 0.35,
        random.choice([1, 2, 4, 8]),
        random.choice([0.5, 0.9, 1]),
    )
    notes, root = [], 0.0
    for count, (start, end) in enumerate(pairwise(times[played].tolist())):
        if count % change == 0:
            under = min(line, key=lambda note: abs(note.start_seconds - start))
            root = lowest + (round(under.pitch) - lowest) % 12
        strings = [count % max(change, 2) % len(shape)] if is_picked else range(count % 2, len(shape))
        held = (end - start) * (max(change - count % change, 1) if is_picked else gate)
        notes += [Note(start, held, root + shape[each], 0.7, (1 - tilt) ** min(each, 3)) for each in strings]
    rest = [Track(program, notes)] if notes else []
    return replace(
        take, part=take.part * (random.random() < 0.4), rest=rest + take.rest[: random.integers(4) // 3]
    )


def _riffing(take: Arrangement, random: Generator) -> Arrangement:
    """A guitar chugs on its lowest strings. A bass doubles it an octave down, or it is alone, often dry."""
    times = _grid(take, 4)
    times = times[:: 2 if np.diff(times).min() < 0.08 or random.random() < 0.45 else 1]
    frets = random.choice(_RIFF_FRETS, 16) * (random.random(16) < random.choice([0, 0.3, 0.6]))
    roots = np.repeat(random.choice([0, 0, 0, 0, 1, 2, 3, 5, 5, 7, 8, 9], 4), random.choice([4, 8, 16]))
    lowest = arranging.lowest_key(arranging.DISTORTED[0], random)
    keys = lowest + np.resize(roots, len(times)) + np.resize(frets, len(times))
    played = np.resize(random.random(16) < random.uniform(0.45, 1.4), len(times)) & (times >= 0)
    gate, share = random.uniform(0.65, 1), random.choice([0, 0.3, 0.7, 1])  # of the notes that are chords
    line = [
        Note(start, (end - start) * gate, key, 0.8)
        for (start, end), key in zip(pairwise(times[played].tolist()), keys[played].tolist(), strict=False)
    ]
    if not line or not take.part:
        return take
    chord = arranging.POWER_CHORDS[random.integers(1, len(arranging.POWER_CHORDS))]
    riff = [
        replace(note, pitch=note.pitch + step)
        for note in arranging.humanised(line, random)
        for step in (chord if random.random() < share else [0])
    ]
    kind, bass = random.random(), arranging.humanised(transposed(line, -12), random)
    guitar = Track(arranging.MUTED if kind < 0.3 else arranging.DISTORTED[0], riff)
    part = [replace(take.part[0], notes=arranging.one_at_a_time(bass))] * (kind > 0.45)
    drums = [Track(0, _groove(take, random), True)] if random.random() < 0.5 else take.drums
    return Arrangement(part, drums, [*take.rest[: len(part)], guitar], take.beats)


def _grid(take: Arrangement, parts: int) -> NDArray[np.float64]:
    """The times of that many equal parts of each beat."""
    places = np.arange(0, len(take.beats) - 1, 1 / parts)
    return np.asarray(np.interp(places, range(len(take.beats)), [time for time, _ in take.beats]))


STYLES: dict[str, Callable[[Arrangement, Generator], Arrangement]] = {
    "plain": lambda take, _: take,
    "grooving": _grooving,
    "strummed": _strummed,
    "riffing": _riffing,
}
