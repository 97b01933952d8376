"""Notes as text tablature: a string and a fret for each, set out in bars."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from ampfit.errors import ConfigError
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note, pitch_name

Tuning = tuple[int, ...]  # the open strings, lowest first

BASS_TUNINGS = {4: (28, 33, 38, 43), 5: (23, 28, 33, 38, 43), 6: (23, 28, 33, 38, 43, 48)}
GUITAR_TUNING = (40, 45, 50, 55, 59, 64)
FRETS = 24

_STRING = re.compile(r"([A-Ga-g])([#b♯♭]?)(\d?)")
_STEPS = dict(zip("CDEFGAB", (0, 2, 4, 5, 7, 9, 11), strict=True))
_STRAY_SHARE = 0.02  # fewer low notes than this do not call for another bass
_HAND_FRETS = 4
_TOGETHER_SECONDS = 0.03
_REST_ON_FRET_SECONDS = 0.09
_LINE_CHARACTERS = 100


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
    return [pitch_name(pitch).rstrip("-0123456789") for pitch in tuning]


def bass_tuning(notes: Sequence[Note]) -> Tuning:
    """Four strings, unless the line goes below them."""
    low = sum(min(pitch for _, pitch in stops(note)) < BASS_TUNINGS[4][0] for note in notes)
    return BASS_TUNINGS[5 if low > _STRAY_SHARE * len(notes) else 4]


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


def finger(notes: Sequence[Note], tuning: Tuning) -> list[Fingering]:
    """The easiest way through, by Viterbi's algorithm over strings and places of the hand.

    The hand covers four frets. Moving it costs most, the more so in a hurry; then crossing strings, and
    playing high on the neck. A slide stays on one string, and notes that start together take one each.
    """
    choices = [_choices(note, tuning) for note in notes]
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
            if _are_together(last, note):
                moves += 100 * (crossing * np.sign(note.pitch - last.pitch) <= 0)
        paths = totals[:, None] + moves
        came_from.append(paths.argmin(axis=0))
        totals = paths.min(axis=0) + own
        before = string, hand + np.array([way.frets[-1] - way.frets[0] for way, _ in ways])
    chosen, at = [], int(totals.argmin())
    for ways, links in zip(reversed(choices), reversed(came_from), strict=True):
        chosen.append(ways[at][0])
        at = int(links[at])
    return chosen[::-1]


def _are_together(first: Note, second: Note) -> bool:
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
    return 0.02 * (hand + way.frets[0]) + 0.05 * max(0, max(way.frets) - 9) + 50 * slides_on_open_string


def tablature(title: str, notes: Sequence[Note], grid: Grid, tuning: Tuning) -> str:
    notes = sorted(notes, key=lambda note: (note.start_seconds, note.pitch))
    fingerings, division = finger(notes, tuning), _division(notes, grid)
    steps = {3: "triplet eighths", 4: "sixteenths", 6: "triplet sixteenths"}[division]
    lines = [
        title,
        f"Tuning {' '.join(map(pitch_name, tuning))}. {'' if grid.is_steady else 'About '}"
        f"{round(grid.tempo, 1):g} beats a minute, {grid.beats_per_bar} to a bar, set out in {steps}.",
        "Above each bar are its number and its time in the song. Dots mark the beats. / and \\ are slides.",
    ]
    if any(way.is_moved for way in fingerings):
        lines.append("Notes in (brackets) lie outside this tuning's range, and are moved by an octave.")
    if not notes:
        lines += ["", "No notes were found."]
    bars = _bars(notes, fingerings, grid, division)
    names = string_names(tuning)
    margin = ["", *(f"{name:<{max(map(len, names))}}|" for name in reversed(names)), ""]
    margin = [text.ljust(len(margin[1])) for text in margin]
    for first, last in _runs(sorted(bars)):
        drawn = (_drawn(bar, bars[bar], grid, division, len(tuning)) for bar in range(first, last + 1))
        for system in _systems(drawn):
            lines += ["", *("".join(row).rstrip() for row in zip(margin, *system, strict=True))]
    return "\n".join(lines) + "\n"


def _division(notes: Sequence[Note], grid: Grid) -> int:
    """Steps to a beat. Triplets must fit clearly better, since a finer grid always fits a little better."""
    beats = grid.beat_at([note.start_seconds for note in notes])
    misses = {
        steps: np.sum(np.abs(beats - np.round(beats * steps) / steps) > 0.06) + doubt * len(notes)
        for steps, doubt in ((4, 0), (3, 0.08), (6, 0.25))
    }
    return min(misses, key=lambda steps: misses[steps])


_Bar = defaultdict[int, list[dict[int, str]]]  # each step's columns, and each column's text by string


def _bars(
    notes: Sequence[Note], fingerings: Sequence[Fingering], grid: Grid, division: int
) -> defaultdict[int, _Bar]:
    bars: defaultdict[int, _Bar] = defaultdict(lambda: defaultdict(list))
    for index, way in enumerate(fingerings):
        for stop, (fret, beat) in enumerate(zip(way.frets, grid.beat_at(way.seconds), strict=True)):
            bar, step = divmod(max(0, round(beat * division)), division * grid.beats_per_bar)
            columns = bars[bar][step]
            in_chord = not stop and index > 0 and _are_together(notes[index - 1], notes[index])
            if not (in_chord and columns and way.string not in columns[-1]):
                columns.append({})
            slide = "" if not stop else "/" if fret > way.frets[stop - 1] else "\\"
            columns[-1][way.string] = slide + (f"({fret})" if way.is_moved else str(fret))
    return bars


def _runs(bars: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The first and last bar of each passage. Rests of more than two bars are not drawn."""
    passages = np.cumsum(np.diff(bars, prepend=bars[:1]) > 3)
    for _, group in groupby(zip(passages, bars, strict=True), key=lambda pair: pair[0]):
        numbers = [bar for _, bar in group]
        yield numbers[0], numbers[-1]


def _drawn(number: int, bar: _Bar, grid: Grid, division: int, strings: int) -> list[str]:
    """Its heading, its strings from the highest, and its beats."""
    rows, beats = ["-"] * strings, " "
    for step in range(division * grid.beats_per_bar):
        beats = beats.ljust(len(rows[0])) + "." * (step % division == 0)
        for column in bar[step] or [{}]:
            width = 1 + max(map(len, column.values()), default=1)
            rows = [row + column.get(string, "").ljust(width, "-") for string, row in enumerate(rows)]
    minutes, seconds = divmod(max(0, int(grid.seconds_at(number * grid.beats_per_bar) + 0.02)), 60)
    heading, width = f"{number + 1} ({minutes}:{seconds:02})", len(rows[0]) + 1
    return [heading.ljust(width), *(row + "|" for row in reversed(rows)), beats.ljust(width)]


def _systems(bars: Iterator[list[str]]) -> Iterator[list[list[str]]]:
    system: list[list[str]] = []
    for bar in bars:
        if system and sum(len(drawn[1]) for drawn in [*system, bar]) > _LINE_CHARACTERS - 3:
            yield system
            system = []
        system.append(bar)
    yield system
