"""A tuning for a line, and a string and a fret for each of its notes."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ampfit.errors import ConfigError
from ampfit.synth.notes import Note, pitch_name

Tuning = tuple[int, ...]  # the open strings, lowest first

BASS_TUNINGS = {4: (28, 33, 38, 43), 5: (23, 28, 33, 38, 43), 6: (23, 28, 33, 38, 43, 48)}
GUITAR_TUNING = (40, 45, 50, 55, 59, 64)
FRETS = 24

_STRING = re.compile(r"([A-Ga-g])([#b♯♭]?)(\d?)")
_STEPS = dict(zip("CDEFGAB", (0, 2, 4, 5, 7, 9, 11), strict=True))
_STRAY_SHARE = 0.04  # fewer low notes than this do not call for another tuning
# Each with the share of the notes that it must put on open strings, beyond what a commoner tuning does.
_LOW_TUNINGS: dict[Tuning, float] = {
    (26, 33, 38, 43): 0.0,  # drop D
    (27, 32, 37, 42): 0.0,  # a semitone down
    (26, 31, 36, 41): 0.08,  # a tone down
    (25, 32, 37, 42): 0.1,  # drop C#
    (24, 31, 36, 41): 0.1,  # drop C
    (25, 30, 35, 40): 0.18,
    (24, 29, 34, 39): 0.18,
    BASS_TUNINGS[5]: 0.22,
    (22, 27, 32, 37, 42): 0.4,
    (21, 28, 33, 38, 43): 0.4,  # drop A
}
_HAND_FRETS, _EASY_FRETS = 4, 12
_TOGETHER_SECONDS = 0.03
_REST_ON_FRET_SECONDS = 0.09


@dataclass(frozen=True)
class Fingering:
    """`frets` starts where the note does, and has one more for each place that it slides to."""

    string: int  # from 0, the lowest
    frets: tuple[int, ...]
    seconds: tuple[float, ...]
    is_moved: bool  # by octaves, to lie on the neck


def parse_tuning(typed: str) -> Tuning:
    """A count of strings, or their notes from the lowest: "D A D G", "EbAbDbGb", "B0,E1,A1,D2,G2"."""
    if typed.strip() in map(str, BASS_TUNINGS):
        return BASS_TUNINGS[int(typed)]
    strings: list[int] = []
    for letter, accidental, octave in _STRING.findall(typed):
        step = _STEPS[letter.upper()] + (accidental in ("#", "♯")) - (accidental in ("b", "♭"))
        floor = strings[-1] + 1 if strings else 21
        strings.append(12 * (int(octave) + 1) + step if octave else floor + (step - floor) % 12)
    is_rising = all(0 < high - low <= 12 for low, high in pairwise(strings))
    if _STRING.sub("", typed).strip(" ,-") or not 3 <= len(strings) <= 8 or not is_rising:
        raise ConfigError(
            f"The strings are given as '{typed}'. Give 4, 5 or 6, or their notes from the lowest: D,A,D,G."
        )
    return tuple(strings)


def string_names(tuning: Tuning) -> list[str]:
    """With flats where every string is lowered to one, as players name them: Eb Ab Db Gb."""
    names = [pitch_name(pitch).rstrip("-0123456789") for pitch in tuning]
    if all("#" in name for name in names):
        return [pitch_name(pitch + 1)[0] + "b" for pitch in tuning]
    return names


def bass_tuning(notes: Sequence[Note]) -> Tuning:
    """E A D G, unless the line goes below it. Then the tuning whose open strings it plays most."""
    pitches = sorted(round(note.pitch) for note in notes)
    if not pitches or (lowest := pitches[int(_STRAY_SHARE * len(pitches))]) >= BASS_TUNINGS[4][0]:
        return BASS_TUNINGS[4]
    return max(
        (tuning for tuning in _LOW_TUNINGS if tuning[0] <= lowest),
        key=lambda tuning: np.isin(pitches, tuning).mean() - _LOW_TUNINGS[tuning],
        default=BASS_TUNINGS[5],
    )


def stops(note: Note) -> list[tuple[float, int]]:
    """The time and pitch of its start, and of each fret at which a slide rests, turns or ends."""
    times = np.append(np.arange(0, note.held_seconds, 0.01), note.held_seconds) if note.bends else np.zeros(1)
    pitches = note.pitch_at(times)
    path = [(0.0, round(pitches[0]))]
    for time, pitch in zip(times.tolist(), pitches.tolist(), strict=True):
        if abs(pitch - path[-1][1]) > 0.75:  # more than vibrato
            path.append((time, round(pitch)))
    inner = [
        (time, pitch)
        for (_, before), (time, pitch), (leaves, after) in zip(path, path[1:], path[2:], strict=False)
        if leaves - time >= _REST_ON_FRET_SECONDS or (pitch - before) * (after - pitch) < 0
    ]
    return [(note.start_seconds + time, pitch) for time, pitch in [path[0], *inner, *path[1:][-1:]]]


def finger(notes: Sequence[Note], tuning: Tuning, bars: Sequence[int]) -> list[Fingering]:
    """The easiest way through in which a pitch keeps its place for a bar, and in every bar of the same
    pitches. `bars` has each note's bar."""
    riffs = defaultdict[int, frozenset[int]](frozenset)
    for note, bar in zip(notes, bars, strict=True):
        riffs[bar] |= {round(note.pitch)}
    choices = [_choices(note, tuning) for note in notes]
    in_chord = {at + side for at, two in enumerate(pairwise(notes)) if are_together(*two) for side in (0, 1)}
    free, repeats = _easiest(notes, choices), defaultdict(list)
    for index, (way, bar) in enumerate(zip(free, bars, strict=True)):
        if len(way.frets) == 1 and index not in in_chord:
            repeats[riffs[bar], tuning[way.string] + way.frets[0]].append(index)
    for indices in repeats.values():
        ((string, _),) = Counter(free[index].string for index in indices).most_common(1)
        for index in indices:
            choices[index] = [(way, hand) for way, hand in choices[index] if way.string == string]
    return _easiest(notes, choices)


def _easiest(notes: Sequence[Note], choices: Sequence[Sequence[tuple[Fingering, int]]]) -> list[Fingering]:
    """By Viterbi's algorithm over strings and places of the hand.

    The hand covers four frets. Moving it costs most, the more so in a hurry; then crossing strings, and
    playing high on the neck. A repeated note stays on its string, and an octave lies two strings away.
    A slide stays on one string, and notes that start together take one each.
    """
    totals, before, came_from = np.zeros(1), None, []
    for index, (note, ways) in enumerate(zip(notes, choices, strict=True)):
        string, hand, own = np.array([(way.string, hand, _effort(way, hand)) for way, hand in ways]).T
        moves = np.zeros((1, len(ways)))
        if before is not None:
            last = notes[index - 1]
            gap = note.start_seconds - last.start_seconds
            shift, crossing = np.abs(hand - before[1][:, None]), string - before[0][:, None]
            hurry = np.clip(0.3 / max(gap, 1e-3), 0.2, 2)
            moves = hurry * ((shift > 0) + 0.5 * shift + 0.15 * np.abs(crossing))
            if are_together(last, note):
                moves += 100 * (crossing * np.sign(note.pitch - last.pitch) <= 0)
            elif (leap := round(note.pitch - last.pitch)) in (-12, 0, 12):
                moves += hurry * (crossing != leap // 6)
        paths = totals[:, None] + moves
        came_from.append(paths.argmin(axis=0))
        totals = paths.min(axis=0) + own
        before = string, hand + np.array([way.frets[-1] - way.frets[0] for way, _ in ways])
    chosen, at = [], int(totals.argmin())
    for ways, links in zip(reversed(choices), reversed(came_from), strict=True):
        chosen.append(ways[at][0])
        at = int(links[at])
    return chosen[::-1]


def are_together(first: Note, second: Note) -> bool:
    gap = second.start_seconds - first.start_seconds
    return gap < _TOGETHER_SECONDS and first.held_seconds > 2 * _TOGETHER_SECONDS


def _choices(note: Note, tuning: Tuning) -> list[tuple[Fingering, int]]:
    """Each with the fret under the first finger. An open string leaves the hand anywhere."""
    seconds, pitches = zip(*stops(note), strict=True)
    for count in (len(pitches), 1):  # a slide that no string can hold is left out
        for octaves in sorted(range(-10, 11), key=abs):
            ways = [
                Fingering(string, frets, seconds[:count], octaves != 0)
                for string, open_pitch in enumerate(tuning)
                if min(frets := tuple(pitch + 12 * octaves - open_pitch for pitch in pitches[:count])) >= 0
                and max(frets) <= FRETS
            ]
            if ways:
                return [(way, hand) for way in ways for hand in _hands(way.frets[0])]
    raise AssertionError("a neck spans more than an octave")


def _hands(fret: int) -> range:
    return range(max(1, fret - _HAND_FRETS + 1), fret + 1) if fret else range(1, FRETS + 1)


def _effort(way: Fingering, hand: int) -> float:
    slides_on_open_string = len(way.frets) > 1 and 0 in way.frets
    height = 0.05 * max(0, max(way.frets) - 9) + 3 * max(0, max(way.frets) - _EASY_FRETS)
    return 0.02 * (hand + way.frets[0]) + height + 50 * slides_on_open_string
