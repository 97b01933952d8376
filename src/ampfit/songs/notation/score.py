"""The score: bars of note values, on strings and frets. Every form of notation is written from it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ampfit.songs.notation import rhythm
from ampfit.songs.notation.fingering import Fingering, Tuning, are_together, finger
from ampfit.songs.notation.rhythm import BEAT, Value
from ampfit.synth.grid import SHORTEST_BEAT_SECONDS, Grid
from ampfit.synth.notes import Note

_PASSING_SECONDS = 0.1  # a fret that a slide leaves sooner than this is not written as a note
_NEW_TEMPO, _TEMPO_BARS = 0.04, 4  # a change is marked if it is this large, over this many bars


@dataclass(frozen=True)
class Fret:
    """A slide is 1 upwards, -1 downwards or 0. `slide_in` and `slide_out` have no fret at their far end."""

    string: int  # from 0, the lowest
    number: int
    is_moved: bool = False  # by octaves, to lie on the neck
    slide_in: int = 0
    slide_out: int = 0
    slide_from_last: int = 0
    slide_to_next: int = 0


@dataclass(frozen=True)
class Event:
    """A note, a chord or, without frets, a rest. `start` is in ticks from the grid's beat 0."""

    start: int
    value: Value
    frets: tuple[Fret, ...]
    tied_to_last: bool = False
    tied_to_next: bool = False

    @property
    def end(self) -> int:
        return self.start + self.value.ticks


@dataclass(frozen=True)
class Bar:
    """A pickup bar has fewer `beats` than the grid's. `tempo` is given in the first, and where it changes."""

    number: int  # from 1, as in the MIDI file
    beats: int
    tempo: float | None
    events: tuple[Event, ...]

    @property
    def has_notes(self) -> bool:
        return any(event.frets for event in self.events)


@dataclass(frozen=True)
class Score:
    title: str
    instrument: str
    program: int  # General MIDI's, from 0
    tuning: Tuning
    tuning_cents: int
    sharps: int  # in the key signature; flats are negative
    grid: Grid
    bars: tuple[Bar, ...]  # to the end of the song

    @property
    def bars_to_last_note(self) -> tuple[Bar, ...]:
        return self.bars[: max((bar.number for bar in self.bars if bar.has_notes), default=1)]

    @property
    def reference(self) -> str:
        """How far the record is from concert pitch, in words."""
        cents = abs(self.tuning_cents)
        way = f"{cents} cent{'s' * (cents > 1)} {'sharp' if self.tuning_cents > 0 else 'flat'} of"
        return f"The record is {way if cents else 'at'} A = 440 Hz."

    def pitch(self, fret: Fret) -> int:
        return self.tuning[fret.string] + fret.number


def key_signature(notes: Sequence[Note]) -> int:
    """The count of sharps that leaves the fewest accidentals."""
    fifths = np.array([7 * round(note.pitch) for note in notes])
    return min(sorted(range(-6, 7), key=abs), key=lambda sharps: np.sum((fifths + 1 - sharps) % 12 > 6))


@dataclass(frozen=True)
class _Sound:
    start_seconds: float
    end_seconds: float
    frets: tuple[Fret, ...]


def written_bars(notes: Sequence[Note], grid: Grid, tuning: Tuning, seconds: float) -> tuple[Bar, ...]:
    """For a song of `seconds`. Every note is there, in order."""
    notes = sorted(notes, key=lambda note: (note.start_seconds, note.pitch))
    whole = BEAT * grid.beats_per_bar
    meant = rhythm.timing((BEAT * grid.beat_at([note.start_seconds for note in notes])).tolist())

    def ticks(times: Sequence[float]) -> list[float]:
        return meant(BEAT * grid.beat_at(times))

    in_bars = [round(tick / 6) * 6 // whole for tick in ticks([note.start_seconds for note in notes])]
    sounds = _sounds(notes, finger(notes, tuning, in_bars))
    starts = rhythm.quantised(ticks([sound.start_seconds for sound in sounds]))
    triplet_beats = {start // BEAT for start in starts if start % 3}

    # A song that starts within a bar starts with a pickup.
    now = BEAT * max(0, math.ceil(grid.beat_at(SHORTEST_BEAT_SECONDS) - 1e-6) - 1)
    now = min([now, *(start - start % BEAT for start in starts[:1])])
    spans: list[tuple[int, int, tuple[Fret, ...]]] = []
    heard_ends = ticks([sound.end_seconds for sound in sounds])
    for sound, start, heard, following in zip(
        sounds, starts, heard_ends, [*starts[1:], math.inf], strict=False
    ):
        slides_on = sound.frets[0].slide_to_next
        end = int(following) if slides_on else rhythm.written_end(start, heard, following, triplet_beats)
        spans += [(now, start, ()), (start, end, sound.frets)]
        now = end
    count = math.ceil(max(now + (not spans), BEAT * float(grid.beat_at(seconds))) / whole)
    spans.append((now, count * whole, ()))

    bars: list[list[Event]] = [[] for _ in range(count)]
    for span in spans:
        for event in _events(*span, whole, triplet_beats):
            bars[event.start // whole].append(event)
    return tuple(
        Bar(number, (events[-1].end - events[0].start) // BEAT, tempo, tuple(events))
        for number, (events, tempo) in enumerate(zip(bars, _tempo_marks(grid, count), strict=True), 1)
    )


def _sounds(notes: Sequence[Note], ways: Sequence[Fingering]) -> list[_Sound]:
    """Notes that start together become a chord, and a slide becomes a sound for each fret it rests on."""
    sounds: list[_Sound] = []
    for index, (note, way) in enumerate(zip(notes, ways, strict=True)):
        is_chord = index > 0 and are_together(notes[index - 1], note)
        if is_chord and all(fret.string != way.string for fret in sounds[-1].frets):
            chord = sounds.pop()
            frets = (*chord.frets, Fret(way.string, way.frets[0], way.is_moved))
            sounds.append(_Sound(chord.start_seconds, max(chord.end_seconds, note.end_seconds), frets))
        else:
            next_start = notes[index + 1].start_seconds if index + 1 < len(notes) else math.inf
            sounds += _slide(note, way, min(note.end_seconds, next_start))
    return sounds


def _slide(note: Note, way: Fingering, end_seconds: float) -> Iterator[_Sound]:
    lengths = np.diff(np.minimum([*way.seconds, end_seconds], end_seconds))
    kept = np.flatnonzero(lengths >= _PASSING_SECONDS).tolist() or [0]
    kept = [at for last, at in pairwise([-1, *kept]) if last < 0 or way.frets[at] != way.frets[last]]
    path = [way.frets[at] for at in (0, *kept, -1)]
    slides = np.sign(np.diff(path)).tolist()
    for index, at in enumerate(kept):
        before, after = slides[index : index + 2]
        fret = Fret(way.string, way.frets[at], way.is_moved)
        fret = replace(fret, slide_from_last=before) if index else replace(fret, slide_in=before)
        fret = replace(fret, slide_out=after) if at == kept[-1] else replace(fret, slide_to_next=after)
        yield _Sound(way.seconds[at] if index else note.start_seconds, note.end_seconds, (fret,))


def _events(start: int, end: int, frets: tuple[Fret, ...], whole: int, triplets: set[int]) -> Iterator[Event]:
    """One sound or rest, in as many tied values as it needs."""
    now = start
    while now < end:
        for value in rhythm.values(now, min(end, now - now % whole + whole), whole, triplets, not frets):
            goes_back, goes_on, own = now > start, now + value.ticks < end, frets
            if goes_back:
                own = tuple(replace(fret, slide_in=0, slide_from_last=0) for fret in own)
            if goes_on:
                own = tuple(replace(fret, slide_out=0, slide_to_next=0) for fret in own)
            yield Event(now, value, own, bool(frets) and goes_back, bool(frets) and goes_on)
            now += value.ticks


def _tempo_marks(grid: Grid, bars: int) -> Iterator[float | None]:
    lines = grid.seconds_at(grid.beats_per_bar * np.arange(bars + _TEMPO_BARS))
    tempos, marked = 60 * grid.beats_per_bar / np.diff(lines), math.inf
    for bar in range(bars):
        coming = tempos[bar : bar + _TEMPO_BARS]
        if not bar or np.abs(coming / marked - 1).min() > _NEW_TEMPO:
            yield (marked := round(float(np.median(coming)), 1 if grid.is_steady else 0))
        else:
            yield None
