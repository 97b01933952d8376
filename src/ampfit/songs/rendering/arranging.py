"""From a MIDI file's tracks to what each player plays in one take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from ampfit.formats.midi import Track
from ampfit.songs.settings import InstrumentSettings
from ampfit.songs.song import Beat
from ampfit.synth.notes import Note, random_performance, transposed

KEYS = (0, 0, 0, 1, 2, 4, 4, 5, 7, 16, 17, 18, 19, 21)
GUITARS, MUTED, DISTORTED = (24, 25, 25, 26, 27, 27, 28, 29, 30), 28, (29, 30)
SUSTAINED = (42, 48, 48, 49, 50, 52, 53, 57, 60, 61, 62, 66, 67, 70, 88, 89, 90, 95)
_FIRST_EFFECT = 112  # from here on, General MIDI's programs have no steady pitch
KICK = 36
POWER_CHORDS = ((0,), (0, 7), (0, 7), (0, 7, 12))
_CHORDS = ((0,), (0,), (0, 12), (0, 7), (0, 7, 12), (0, 7, 16, 24), (0, 12, 15, 19))
_CHORD_SECONDS, _SHORTEST_SECONDS = 0.035, 0.04
_BASS_REGISTER = 45  # a line mostly below A2 is a bass line, whatever plays it


@dataclass(frozen=True)
class Arrangement:
    part: list[Track]
    drums: list[Track]
    rest: list[Track]
    beats: Sequence[Beat] = ()


def notes_of(tracks: Sequence[Track]) -> list[Note]:
    return sorted((note for track in tracks for note in track.notes), key=lambda note: note.start_seconds)


def as_written(tracks: Sequence[Track], beats: Sequence[Beat], instrument: InstrumentSettings) -> Arrangement:
    """An instrument of one voice keeps only its busiest track, and one note at a time."""
    pitched = [track for track in tracks if not track.percussion]
    part = [track for track in pitched if track.program in instrument.programs]
    if part and instrument.voices == 1:
        busiest = max(part, key=lambda track: sum(min(note.held_seconds, 1) for note in track.notes))
        part = [replace(busiest, notes=one_at_a_time(notes_of([busiest])))]
    rest = [track for track in pitched if track.program not in instrument.programs]
    return Arrangement(part, [track for track in tracks if track.percussion], rest, beats)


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
    part, drums, rest = ([track for track in tracks if track.notes] for tracks in groups)
    beats = [(at, number) for time, number in whole.beats if -1 < (at := time / speed - start) < seconds + 1]
    return Arrangement(part, drums, rest, beats if _keeps_to(beats, notes_of(part + drums + rest)) else [])


def _keeps_to(beats: Sequence[Beat], notes: Sequence[Note]) -> bool:
    """Some files were played without a click, and their own beats mean nothing."""
    if len(beats) < 2 or not notes:
        return False
    places = np.interp([note.start_seconds for note in notes], [time for time, _ in beats], range(len(beats)))
    semiquavers, triplets = (np.abs(places - np.round(places * parts) / parts) < 0.025 for parts in (4, 3))
    return bool(np.mean(semiquavers | triplets) > 0.7)


def varied(
    whole: Arrangement,
    instrument: InstrumentSettings,
    seconds: float,
    speeds: Sequence[float],
    random: Generator,
) -> Arrangement:
    """An excerpt in another key and tempo, on other instruments, with a player's loose timing."""
    is_bass = instrument.is_bass
    take = excerpt(
        _with_one_bass(whole) if is_bass else whole, seconds, random, random.uniform(min(speeds), max(speeds))
    )
    notes, key = notes_of(take.part), int(random.integers(-4, 6))
    if notes:
        if instrument.voices == 1 and random.random() < 0.3:
            notes = _wandering(notes, random)
        middle = _middle(notes) + key
        wanted = instrument.lowest + instrument.pitch_count * np.clip(random.normal(0.28, 0.08), 0.24, 0.7)
        notes = transposed(notes, key + 12 * round((wanted - middle) / 12))
        notes = [_within(note, instrument) for note in notes]
    rest = [_recast(track, key, instrument, random) for track in take.rest]
    if random.random() < 0.25:  # a sparse song
        rest = [rest[index] for index in random.permutation(len(rest))[: random.integers(1, 3)]]
    drums = notes_of(take.drums)
    if notes and is_bass:
        if random.random() < 0.14:
            return _without_a_bass(replace(take, rest=rest), notes, seconds, random)
        rest += [_doubling(notes, _any_program(random), random) for _ in range(random.choice([0, 0, 1, 1]))]
        if random.random() < 0.35:
            rest.append(_doubling(notes, DISTORTED[0], random))
        if random.random() < 0.3:  # the drummer follows the bass
            drums = _with_kicks(drums, notes, random)
    notes = humanised(notes, random)
    if instrument.voices == 1:
        notes = one_at_a_time(_articulated(one_at_a_time(notes), random))
        notes = _with_slides(notes, random) if random.random() < 0.4 else notes
    part = [replace(take.part[0], notes=notes)] if notes else []
    return Arrangement(part, [Track(0, humanised(drums, random), True)], rest, take.beats)


def _without_a_bass(
    take: Arrangement, line: Sequence[Note], seconds: float, random: Generator
) -> Arrangement:
    """A guitar or a piano alone, on a bass line or on low notes of its own: what most passes for a bass."""
    kind, program = random.random(), int(random.choice([*GUITARS, *GUITARS, 0, 0, 0, 1, 4]))
    if kind < 0.15:
        return Arrangement([], [], [Track(int(random.choice(GUITARS)), random_performance(seconds, random))])
    own = [replace(track, program=program) for track in take.rest if _middle(track.notes) < 64]
    if kind < 0.4 and own:
        tracks = [_playable(own[random.integers(len(own))], random)]
    else:
        right_hand = own[:1] if program not in GUITARS else []
        tracks = [_doubling(line, program, random), *right_hand]
    return Arrangement([], [Track(0, humanised(notes_of(take.drums), random), True)], tracks, take.beats)


def sung(seconds: float, random: Generator) -> list[Note]:
    """Phrases from a low man's range to a woman's: with scoops and vibrato, or spoken."""
    notes, now, centre = [], random.uniform(0, 2), random.uniform(45, 66)
    is_spoken = random.random() < 0.25
    while now < seconds:
        held, pitch = random.choice([0.15, 0.25, 0.4, 0.12 if is_spoken else 1.0]), random.normal(centre, 3)
        note = _with_vibrato(Note(now, held, round(pitch), random.uniform(0.5, 1)), random)
        bends = ((0.0, random.normal(-0.7, 1)), *note.bends[3:])
        notes.append(replace(note, bends=(bends[0], (held, random.normal(-1, 2))) if is_spoken else bends))
        now += held + random.choice([0, 0, 0.05, 0.1, 0.1, 1.5])
    return notes


def strummed(notes: Sequence[Note], random: Generator) -> list[Note]:
    """One guitarist's performance, which is never twice the same. A chord's low strings come first."""
    spread, tuning = random.uniform(0, 0.0012), random.normal(0, 0.04, 12)
    return [
        replace(
            note,
            start_seconds=max(0, note.start_seconds + spread * (note.pitch - 48) + random.normal(0, 0.005)),
            pitch=note.pitch + tuning[round(note.pitch) % 12],
            velocity=min(1, note.velocity * random.uniform(0.8, 1.2)),
        )
        for note in notes
    ]


def dead_notes(line: Sequence[Note], random: Generator) -> list[Note]:
    """Plucks of a damped string in the rests. They have no pitch, and are no part of the line."""
    return [
        Note((note.end_seconds + following.start_seconds) / 2, 0.012, note.pitch + random.uniform(-4, 4), 0.6)
        for note, following in pairwise(line)
        if following.start_seconds - note.end_seconds > 0.12 and random.random() < 0.4
    ]


def _with_kicks(drums: Sequence[Note], line: Sequence[Note], random: Generator) -> list[Note]:
    share = random.uniform(0.3, 1)
    kicks = [Note(note.start_seconds, 0.1, KICK, 0.85) for note in line if random.random() < share]
    return [*(note for note in drums if round(note.pitch) > KICK), *kicks]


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
    return replace(whole, part=part, rest=rest)


def one_at_a_time(notes: Sequence[Note]) -> list[Note]:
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
    return _playable(Track(program, transposed(notes, key + random.normal(0, 0.04))), random)


def lowest_key(program: int, random: Generator) -> int:
    if program in DISTORTED:
        return int(random.choice([35, 36, 37, 38, 38, 39, 40, 40]))
    return int(random.choice([38, 40, 40, 40] if program in GUITARS else [28, 33, 38, 43]))


def _playable(track: Track, random: Generator) -> Track:
    """Notes below a guitar's lowest string move up by octaves."""
    if track.program not in GUITARS:
        return track
    lowest = lowest_key(track.program, random)
    return replace(track, notes=[replace(note, pitch=_from(lowest, note.pitch)) for note in track.notes])


def _from(lowest: int, pitch: float) -> float:
    return pitch + 12 * float(np.ceil(max(lowest - 0.5 - pitch, 0) / 12))


def _doubling(line: Sequence[Note], program: int, random: Generator) -> Track:
    """A left hand or a rhythm guitar on the bass's notes: some of them or all, in unison or above."""
    share = random.choice([0.15, 0.4, 1.0, 1.0, 1.0] if program in GUITARS else [0.15, 0.4, 1.0])
    lowest = lowest_key(program, random) if program not in SUSTAINED else 40
    chords = POWER_CHORDS if program in DISTORTED else _CHORDS
    chord, gate = chords[random.integers(len(chords))], random.choice([0.6, 0.8, 0.95])
    roots, volume = [note for note in line if random.random() < share], random.uniform(0.25, 0.8)
    notes = []
    for root, following in pairwise(roots):
        held = min(following.start_seconds - root.start_seconds, 3) * random.uniform(gate, 1)
        pitch, steps = _from(lowest, root.pitch), chord if random.random() < 0.8 else chord[:1]
        notes += [Note(root.start_seconds, held, pitch + step, root.velocity, volume) for step in steps]
    return Track(program, transposed(humanised(notes, random), random.normal(0, 0.04)))


def humanised(notes: Sequence[Note], random: Generator) -> list[Note]:
    looseness = random.choice([0, random.uniform(0.3, 1), 1, 1.4])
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
    style, notes = random.choice(["written", "written", "legato", "legato", "loose"]), list(line)
    damped_seconds = random.choice([0, 0.02, 0.05])  # the finger stops the string before it plucks it
    for index, (note, following) in enumerate(pairwise(line)):
        room = following.start_seconds - note.start_seconds
        if style == "legato" and room < note.held_seconds + 0.3:
            notes[index] = replace(note, held_seconds=room - damped_seconds * random.random())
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
