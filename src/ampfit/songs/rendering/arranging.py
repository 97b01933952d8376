"""From a MIDI file's tracks to what each player plays in one take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from ampfit.formats.midi import Track
from ampfit.songs.settings import InstrumentSettings
from ampfit.synth.notes import Note, transposed

KEYS = (0, 0, 0, 1, 2, 4, 4, 5, 7, 16, 17, 18, 19, 21)
GUITARS = (24, 25, 25, 26, 27, 27, 28, 29, 30)
SUSTAINED = (42, 48, 48, 49, 50, 52, 53, 57, 60, 61, 62, 66, 67, 70, 88, 89, 90, 95)
_FIRST_EFFECT = 112  # from here on, General MIDI's programs have no steady pitch
_CHORD_SECONDS, _SHORTEST_SECONDS = 0.035, 0.04
_BASS_REGISTER = 45  # a line mostly below A2 is a bass line, whatever plays it


@dataclass(frozen=True)
class Arrangement:
    part: list[Track]
    drums: list[Track]
    rest: list[Track]


def notes_of(tracks: Sequence[Track]) -> list[Note]:
    return sorted((note for track in tracks for note in track.notes), key=lambda note: note.start_seconds)


def as_written(tracks: Sequence[Track], instrument: InstrumentSettings) -> Arrangement:
    """An instrument of one voice keeps only its busiest track, and one note at a time."""
    pitched = [track for track in tracks if not track.percussion]
    part = [track for track in pitched if track.program in instrument.programs]
    if part and instrument.voices == 1:
        busiest = max(part, key=lambda track: sum(min(note.held_seconds, 1) for note in track.notes))
        part = [replace(busiest, notes=_one_at_a_time(notes_of([busiest])))]
    rest = [track for track in pitched if track.program not in instrument.programs]
    return Arrangement(part, [track for track in tracks if track.percussion], rest)


def excerpt(whole: Arrangement, seconds: float, random: Generator, speed: float = 1.0) -> Arrangement:
    """Around one of the part's notes, if it has any."""
    notes = notes_of(whole.part) or notes_of(whole.rest + whole.drums)
    latest = notes[-1].end_seconds / speed - seconds
    start = max(0, min(notes[random.integers(len(notes))].start_seconds / speed - seconds / 2, latest))

    def cut(track: Track) -> Track:
        inside = [
            replace(
                note,
                start_seconds=note.start_seconds / speed - start,
                held_seconds=min(note.held_seconds / speed, start + seconds - note.start_seconds / speed),
                bends=tuple((time / speed, semitones) for time, semitones in note.bends),
            )
            for note in track.notes
            if 0 <= note.start_seconds / speed - start < seconds - _SHORTEST_SECONDS
        ]
        return replace(track, notes=inside)

    groups = (map(cut, tracks) for tracks in (whole.part, whole.drums, whole.rest))
    return Arrangement(*([track for track in tracks if track.notes] for tracks in groups))


def varied(
    whole: Arrangement,
    instrument: InstrumentSettings,
    seconds: float,
    speeds: Sequence[float],
    random: Generator,
) -> Arrangement:
    """An excerpt in another key and tempo, on other instruments, with a player's loose timing."""
    is_bass = instrument.voices == 1 and instrument.lowest < _BASS_REGISTER - 12
    take = excerpt(
        _with_one_bass(whole) if is_bass else whole, seconds, random, random.uniform(min(speeds), max(speeds))
    )
    notes, key = notes_of(take.part), int(random.integers(-4, 6))
    if notes:
        if instrument.voices == 1 and random.random() < 0.3:
            notes = _wandering(notes, random)
        middle = _middle(notes) + key
        wanted = instrument.lowest + instrument.pitch_count * np.clip(random.normal(0.31, 0.1), 0.24, 0.7)
        notes = transposed(notes, key + 12 * round((wanted - middle) / 12))
        notes = [_within(note, instrument) for note in notes]
    rest = [_recast(track, key, instrument, random) for track in take.rest]
    if random.random() < 0.15:  # a sparse song
        rest = [rest[index] for index in random.permutation(len(rest))[: random.integers(1, 3)]]
    if notes and is_bass:
        rest += [_doubling(notes, random) for _ in range(random.choice([0, 1, 1, 2]))]
    notes = _humanised(notes, random)
    if instrument.voices == 1:
        notes = _one_at_a_time(_articulated(_one_at_a_time(notes), random))
        notes = _with_slides(notes, random) if random.random() < 0.4 else notes
    drums = [
        replace(track, program=int(random.choice([0, 0, 8, 16, 24, 25, 32, 40]))) for track in take.drums
    ]
    return Arrangement([replace(take.part[0], notes=notes)] if notes else [], drums, rest)


def sung(seconds: float, random: Generator) -> list[Note]:
    """Phrases with scoops and vibrato, from a low man's range to a woman's."""
    notes, now, centre = [], random.uniform(0, 2), random.uniform(46, 66)
    while now < seconds:
        held, pitch = random.choice([0.15, 0.25, 0.4, 1.0]), round(random.normal(centre, 3))
        note = _with_vibrato(Note(now, held, pitch, random.uniform(0.5, 1)), random)
        notes.append(replace(note, bends=((0.0, random.normal(-0.7, 1)), *note.bends[3:])))
        now += held + random.choice([0, 0, 0.05, 0.1, 0.1, 1.5])
    return notes


def _middle(notes: Sequence[Note]) -> float:
    return float(np.median([note.pitch for note in notes]))


def _with_one_bass(whole: Arrangement) -> Arrangement:
    """A low line on another instrument would be a bass without labels. It becomes the part, or is left out.
    Low guitars, pianos and drums stay, since records have them."""
    low = [
        track
        for track in whole.rest
        if _middle(track.notes) < _BASS_REGISTER and track.program not in (*range(8), *range(24, 32), 47)
        and track.program < _FIRST_EFFECT
    ]  # fmt: skip
    part = whole.part or sorted(low, key=lambda track: len(track.notes))[-1:]
    rest = [track for track in whole.rest if not any(track is each for each in low)]
    return Arrangement(part, whole.drums, rest)


def _one_at_a_time(notes: Sequence[Note]) -> list[Note]:
    """The lowest of a chord, and each note ends when the next begins."""
    line: list[Note] = []
    for note in sorted(notes, key=lambda note: note.start_seconds):
        if line and (gap := note.start_seconds - line[-1].start_seconds) < _CHORD_SECONDS:
            line[-1] = min(line[-1], note, key=lambda each: each.pitch)
            continue
        if line and gap < line[-1].held_seconds:
            line[-1] = replace(line[-1], held_seconds=gap)
        line.append(note)
    return line


def _within(note: Note, instrument: InstrumentSettings) -> Note:
    below, above = max(instrument.lowest + 1 - note.pitch, 0), max(note.pitch - instrument.highest, 0)
    return replace(note, pitch=note.pitch + 12 * float(np.ceil(below / 12) - np.ceil(above / 12)))


def _wandering(notes: Sequence[Note], random: Generator) -> list[Note]:
    """The same rhythm, with the steps and leaps that riffs on one root lack."""
    steps = random.choice([0, 0, 0, 0, 12, 12, 7, 7, -5, 5, 2, 3, 4, 9, 10, -1, -2, 1, 14, 19], len(notes))
    return [replace(note, pitch=note.pitch + int(step)) for note, step in zip(notes, steps, strict=True)]


def _any_program(random: Generator) -> int:
    return int(random.choice((KEYS, GUITARS, SUSTAINED)[random.choice(3, p=[0.4, 0.35, 0.25])]))


def _recast(track: Track, key: int, instrument: InstrumentSettings, random: Generator) -> Track:
    program, gain = _any_program(random), np.exp(random.normal(-0.2, 0.4))
    if random.random() < 0.5 or program in instrument.programs or _middle(track.notes) < _BASS_REGISTER - 5:
        program = track.program
    notes = [replace(note, volume=note.volume * gain) for note in track.notes]
    return Track(program, transposed(notes, key + random.normal(0, 0.04)))


def _doubling(line: Sequence[Note], random: Generator) -> Track:
    """A left hand or a rhythm guitar on the bass's notes: some of them or all, in unison or above."""
    program, share = _any_program(random), random.choice([0.15, 0.4, 1.0])
    lowest = random.choice([28, 33, 38, 43] if program in KEYS else [36, 40, 40, 45])
    chord = ((0,), (0, 12), (0, 7), (0, 7, 12), (0, 7, 16, 24), (0, 12, 15, 19))[random.integers(6)]
    roots, volume = [note for note in line if random.random() < share], random.uniform(0.25, 0.8)
    notes = []
    for root, following in pairwise(roots):
        held = min(following.start_seconds - root.start_seconds, 3) * random.uniform(0.8, 1)
        pitch = root.pitch + 12 * float(np.ceil(max(lowest - root.pitch, 0) / 12))
        notes += [Note(root.start_seconds, held, pitch + step, root.velocity, volume) for step in chord]
    return Track(program, transposed(_humanised(notes, random), random.normal(0, 0.04)))


def _humanised(notes: Sequence[Note], random: Generator) -> list[Note]:
    looseness = random.choice([0, 0, random.uniform(0.3, 1), 1])
    late, level = looseness * random.normal(0, 0.01), random.uniform(0.55, 1)
    loudest = max((note.velocity for note in notes), default=1)
    return [
        replace(
            note,
            start_seconds=max(0, note.start_seconds + late + looseness * random.normal(0, 0.008)),
            pitch=note.pitch + looseness * random.normal(0, 0.05),
            velocity=min(1, level * note.velocity / loudest * np.exp(looseness * random.normal(0, 0.2))),
        )
        for note in notes
    ]


def _articulated(line: Sequence[Note], random: Generator) -> list[Note]:
    """As written, joined up, or with each note's length left to chance."""
    style, notes = random.choice(["written", "written", "legato", "loose"]), list(line)
    for index, (note, following) in enumerate(pairwise(line)):
        room = following.start_seconds - note.start_seconds
        if style == "legato" and room < note.held_seconds + 0.3:
            notes[index] = replace(note, held_seconds=room)
        elif style == "loose":
            notes[index] = replace(note, held_seconds=note.held_seconds * random.uniform(0.5, 1.1))
    return [replace(note, held_seconds=max(note.held_seconds, 1.5 * _SHORTEST_SECONDS)) for note in notes]


def _with_slides(line: Sequence[Note], random: Generator) -> list[Note]:
    """Slides from one note to the next without a new attack, into notes and off them; and vibrato."""
    notes: list[Note] = []
    for note in line:
        last, chance, glide = notes[-1] if notes else None, random.random(), random.uniform(0.05, 0.2)
        joined = last and not last.bends and note.start_seconds - last.end_seconds < 0.08
        if last and joined and chance < 0.2 and 0.5 < abs(note.pitch - last.pitch) < 12.5:
            arrival = note.start_seconds - last.start_seconds
            bends = ((max(arrival - glide, arrival / 2), 0.0), (arrival, note.pitch - last.pitch))
            notes[-1] = replace(last, held_seconds=note.end_seconds - last.start_seconds, bends=bends)
        elif note.bends or note.held_seconds < glide + 0.1 or chance < 0.7:
            notes.append(note)
        elif chance < 0.8:
            notes.append(replace(note, bends=((0.03, -float(random.integers(1, 4))), (0.03 + glide, 0.0))))
        elif chance < 0.9:
            start = note.held_seconds * random.uniform(0.3, 0.7)
            away = float(random.choice([-7, -5, -3, 2, 5, 7, 12]))
            notes.append(replace(note, bends=((start, 0.0), (note.held_seconds, away))))
        else:
            notes.append(_with_vibrato(note, random))
    return notes


def _with_vibrato(note: Note, random: Generator) -> Note:
    times = np.arange(0, note.held_seconds, 0.025)
    swing = random.uniform(0.1, 0.45) * np.sin(2 * np.pi * random.uniform(4, 7) * times)
    return replace(note, bends=tuple(zip(times.tolist(), swing.tolist(), strict=True)))
