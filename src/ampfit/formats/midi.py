"""Standard MIDI files, to notes and from them."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import mido
import numpy as np

from ampfit.errors import FormatError
from ampfit.files import written_aside
from ampfit.formats.midi_events import Event, read_events
from ampfit.synth.grid import SHORTEST_BEAT_SECONDS, Grid
from ampfit.synth.notes import Note

_NOTE_OFF, _NOTE_ON, _CONTROL_CHANGE, _PROGRAM_CHANGE, _PITCH_BEND = 0x80, 0x90, 0xB0, 0xC0, 0xE0
_PERCUSSION_CHANNEL = 9
_VOLUME, _EXPRESSION, _SUSTAIN_PEDAL = 7, 11, 64
_RESET_CONTROLLERS, _ALL_OFF = 121, (120, 123, 124, 125, 126, 127)
_RPN, _NRPN = (101, 100), (99, 98)  # a parameter's number, in two halves: RPN 0, 0 is the bend's range
_DATA, _FINE_DATA, _NO_PARAMETER = 6, 38, 127
_RESET_VALUES = {_EXPRESSION: 127, _SUSTAIN_PEDAL: 0, **dict.fromkeys(_RPN, _NO_PARAMETER)}  # not the volume
_BEND_RANGES = (2, 12, 24)  # General MIDI's default, and the usual settings for slides
_BEND_STEP_SECONDS = 0.005
_UNENDED_SECONDS = 1.0

_TICKS_PER_BEAT = 960


@dataclass(frozen=True)
class Track:
    program: int  # General MIDI's, from 0
    notes: list[Note]
    percussion: bool = False


@dataclass
class _Channel:
    follows_bends: bool = False
    controls: dict[int, int] = field(default_factory=lambda: {_VOLUME: 100, **_RESET_VALUES})
    bend_range: float = _BEND_RANGES[0]
    bend_semitones: float = 0.0
    wheel_moves: list[tuple[float, float]] = field(default_factory=list)
    programs: list[tuple[float, int]] = field(default_factory=lambda: [(0.0, 0)])
    sounding: dict[int, Note] = field(default_factory=dict)
    keys_down: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))
    finished: list[Note] = field(default_factory=list)

    def receive(self, event: Event) -> None:
        now, number, value = event.seconds, event.data[0], event.data[-1]
        if event.kind == _NOTE_ON and value:
            self.stop(number, now)
            volume = self.controls[_VOLUME] * self.controls[_EXPRESSION] / 127**2
            self.sounding[number] = Note(now, 0, number + self.bend_semitones, value / 127, volume)
            # Counted, because files often start a repeated note just before they end the last.
            self.keys_down[number] += 1
        elif event.kind in (_NOTE_ON, _NOTE_OFF):
            self.keys_down[number] = max(0, self.keys_down[number] - 1)
        elif event.kind == _PITCH_BEND:
            self.move_wheel((value << 7 | number) - 8192, now)
        elif event.kind == _PROGRAM_CHANGE:
            self.programs.append((now, number))
        elif event.kind == _CONTROL_CHANGE:
            self.controls[number] = value
            if number in _ALL_OFF:
                self.keys_down.clear()
            elif number == _RESET_CONTROLLERS:
                self.controls.update(_RESET_VALUES)
                self.move_wheel(0, now)
            elif self.follows_bends:
                self.set_parameter(number, value)
        if self.controls[_SUSTAIN_PEDAL] < 64:
            for key in [key for key in self.sounding if not self.keys_down[key]]:
                self.stop(key, now)

    def move_wheel(self, position: int, now: float) -> None:
        self.bend_semitones = self.bend_range * position / 8192
        self.wheel_moves.append((now, self.bend_semitones))

    def program_at(self, seconds: float) -> int:
        return self.programs[bisect_right(self.programs, seconds, key=lambda change: change[0]) - 1][1]

    def set_parameter(self, control: int, value: int) -> None:
        if control in _NRPN:
            self.controls.update(dict.fromkeys(_RPN, _NO_PARAMETER))
        elif control in (_DATA, _FINE_DATA) and all(self.controls.get(half) == 0 for half in _RPN):
            self.bend_range = value if control == _DATA else int(self.bend_range) + value / 100

    def stop(self, key: int, now: float) -> None:
        if note := self.sounding.pop(key, None):
            note = replace(note, held_seconds=now - note.start_seconds)
            self.finished.append(self.bent(note, key) if self.follows_bends else note)

    def bent(self, note: Note, key: int) -> Note:
        """The wheel moves in steps, so each move gives two points."""
        first = bisect_left(self.wheel_moves, note.start_seconds, key=lambda move: move[0])
        pitch, points = note.pitch, [(0.0, 0.0)]
        for time, semitones in self.wheel_moves[first:]:
            if time == note.start_seconds:
                pitch = key + semitones
            elif time < note.end_seconds - 1e-9 and (bend := key + semitones - pitch) != points[-1][1]:
                points += [(time - note.start_seconds, points[-1][1]), (time - note.start_seconds, bend)]
        return replace(note, pitch=pitch, bends=tuple(points) if len(points) > 1 else ())


def read_midi(path: Path, percussion: bool = False, bends: bool = False) -> list[Note]:
    """Every track's notes, in order of their starts. Channel 10 counts only with `percussion`.

    With `bends`, notes follow the pitch wheel, over the range that the file sets. Without, the wheel is
    read at each note's start, as two semitones each way.
    """
    tracks = read_tracks(path, bends)
    notes = [note for track in tracks if percussion or not track.percussion for note in track.notes]
    if not notes and tracks:
        raise FormatError(f"{path}: holds only percussion (channel 10). Set the instrument to drum.")
    if not notes:
        raise FormatError(f"{path}: holds no notes. Export it again with its tracks.")
    return sorted(notes, key=lambda note: note.start_seconds)


def read_tracks(path: Path, bends: bool = True) -> list[Track]:
    """A track for each program that a channel plays notes with."""
    channels: defaultdict[tuple[bytes, int], _Channel] = defaultdict(lambda: _Channel(follows_bends=bends))
    events, end_seconds = read_events(path)
    for event in events:
        channels[event.port, event.channel].receive(event)
    tracks: dict[tuple[bytes, int, int], Track] = {}
    for (port, number), channel in channels.items():
        for key, note in list(channel.sounding.items()):
            channel.stop(key, max(end_seconds, note.start_seconds + _UNENDED_SECONDS))
        for note in channel.finished:
            program = channel.program_at(note.start_seconds)
            empty = Track(program, [], number == _PERCUSSION_CHANNEL)
            tracks.setdefault((port, number, program), empty).notes.append(note)
    return list(tracks.values())


def write_midi(path: Path, notes: Iterable[Note], program: int = 0, grid: Grid | None = None) -> None:
    """One channel, true in seconds to about a millisecond, with its beats on those of `grid`.

    Pitches round to semitones, a bend moves every note that sounds, and `volume` is not stored.
    """
    notes, grid = sorted(notes, key=lambda note: note.start_seconds), grid or Grid.steady(120)
    clock = _Clock(grid)
    widest = max((abs(semitones) for note in notes for _, semitones in note.bends), default=0)
    bend_range = next((size for size in _BEND_RANGES if widest <= size), _BEND_RANGES[-1])
    events = [*clock.events(), *((0, message) for message in _setup(program, bend_range))]
    # The sort is stable: at one tick a note ends, then the wheel moves, then the next note starts.
    spans = [(clock.tick(note.start_seconds), clock.tick(note.end_seconds), note) for note in notes]
    for start, end, note in spans:
        events.append((max(end, start + 1), mido.Message("note_off", note=_key(note))))
    for seconds, position in _wheel(notes, bend_range):
        events.append((clock.tick(seconds), mido.Message("pitchwheel", pitch=position)))
    for start, _, note in spans:
        events.append((start, mido.Message("note_on", note=_key(note), velocity=midi_velocity(note))))
    track, now = mido.MidiTrack(), 0
    for tick, message in sorted(events, key=lambda event: event[0]):
        message.time, now = tick - now, tick
        track.append(message)
    with written_aside(path) as aside:
        mido.MidiFile(type=0, ticks_per_beat=_TICKS_PER_BEAT, tracks=[track]).save(aside)


def midi_velocity(note: Note) -> int:
    return min(max(round(127 * note.velocity), 1), 127)


def _key(note: Note) -> int:
    return min(max(round(note.pitch), 0), 127)


def _setup(program: int, bend_range: int) -> Iterator[Any]:
    yield mido.Message("program_change", program=program)
    chosen, released = ([(half, value) for half in _RPN] for value in (0, _NO_PARAMETER))
    for control, value in [*chosen, (_DATA, bend_range), (_FINE_DATA, 0), *released]:
        yield mido.Message("control_change", control=control, value=value)


def _wheel(notes: Sequence[Note], bend_range: int) -> Iterator[tuple[float, int]]:
    """It stays bent until the next note, so that a note's release keeps its pitch."""
    last = 0
    for index, note in enumerate(notes):
        room = notes[index + 1].start_seconds - note.start_seconds if index + 1 < len(notes) else np.inf
        seconds = min(note.held_seconds, room) if note.bends else 0
        times = np.arange(0, max(seconds - _BEND_STEP_SECONDS / 2, 1e-9), _BEND_STEP_SECONDS)
        positions = np.clip(np.round(8192 * (note.pitch_at(times) - note.pitch) / bend_range), -8192, 8191)
        for time, position in zip(times, positions.astype(int).tolist(), strict=True):
            if position != last:
                yield note.start_seconds + time, (last := position)


class _Clock:
    """A tempo map that starts at time zero, as MIDI must, and then keeps to the grid.

    The first beat is stretched to end on one of the song's, and the first bar has only the beats that are
    left of the song's.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._first_beat = int(np.ceil(grid.beat_at(SHORTEST_BEAT_SECONDS) - 1e-6)) - 1
        beats = sorted({self._first_beat + 1, *(beat for beat in grid.beats if beat > self._first_beat)})
        beats.append(beats[-1] + 1000)
        # The first tick has the song's tempo, for programs that read no other.
        self._ticks, self._seconds, self._tempos = [0], [0.0], list[int]()
        self._extend(1, round(60e6 / grid.tempo))
        for beat in beats:
            tick = (beat - self._first_beat) * _TICKS_PER_BEAT
            length = (tick - self._ticks[-1]) / _TICKS_PER_BEAT
            wanted = float(grid.seconds_at(beat)) - self._seconds[-1]
            is_usual = abs(self._tempos[0] * length / 1e6 - wanted) < 1e-6 * (length + 100)
            self._extend(tick, self._tempos[0] if is_usual else round(1e6 * wanted / length))

    def _extend(self, tick: int, microseconds_a_beat: int) -> None:
        beats = (tick - self._ticks[-1]) / _TICKS_PER_BEAT
        self._seconds.append(self._seconds[-1] + beats * microseconds_a_beat / 1e6)
        self._ticks.append(tick)
        self._tempos.append(microseconds_a_beat)

    def tick(self, seconds: float) -> int:
        index = min(max(bisect_left(self._seconds, seconds), 1), len(self._tempos)) - 1
        beats = (max(seconds, 0) - self._seconds[index]) * 1e6 / self._tempos[index]
        return self._ticks[index] + round(beats * _TICKS_PER_BEAT)

    def events(self) -> Iterator[tuple[int, Any]]:
        for index, tempo in enumerate(self._tempos):
            if not index or tempo != self._tempos[index - 1]:
                yield self._ticks[index], mido.MetaMessage("set_tempo", tempo=tempo)
        whole = self._grid.beats_per_bar
        if pickup := -self._first_beat % whole:
            yield 0, mido.MetaMessage("time_signature", numerator=pickup)
        yield pickup * _TICKS_PER_BEAT, mido.MetaMessage("time_signature", numerator=whole)
