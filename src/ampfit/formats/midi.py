"""Standard MIDI files, to notes and from them. They hold no model, so they are not in the table."""

import io
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import mido

from ampfit.errors import FormatError
from ampfit.files import written_aside
from ampfit.synth.notes import Note

_PERCUSSION_CHANNEL = 9
_VOLUME, _EXPRESSION, _SUSTAIN_PEDAL = 7, 11, 64
_ALL_OFF = (120, 123)
_BEND_SEMITONES = 2
_UNENDED_SECONDS = 1.0


@dataclass
class _Channel:
    controls: dict[int, int] = field(
        default_factory=lambda: {_VOLUME: 100, _EXPRESSION: 127, _SUSTAIN_PEDAL: 0}
    )
    bend_semitones: float = 0.0
    sounding: dict[int, Note] = field(default_factory=dict)
    keys_down: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))
    finished: list[Note] = field(default_factory=list)

    def receive(self, message: Any, now: float) -> None:
        if message.type == "note_on" and message.velocity:
            self.stop(message.note, now)
            volume = self.controls[_VOLUME] * self.controls[_EXPRESSION] / 127**2
            pitch = message.note + self.bend_semitones
            self.sounding[message.note] = Note(now, 0, pitch, message.velocity / 127, volume)
            # Counted, because files often start a repeated note just before they end the last.
            self.keys_down[message.note] += 1
        elif message.type in ("note_on", "note_off"):
            self.keys_down[message.note] = max(0, self.keys_down[message.note] - 1)
        elif message.type == "pitchwheel":
            self.bend_semitones = _BEND_SEMITONES * message.pitch / 8192
        elif message.type == "control_change":
            self.controls[message.control] = message.value
            if message.control in _ALL_OFF:
                self.keys_down.clear()
        if self.controls[_SUSTAIN_PEDAL] < 64:
            for key in [key for key in self.sounding if not self.keys_down[key]]:
                self.stop(key, now)

    def stop(self, key: int, now: float) -> None:
        if note := self.sounding.pop(key, None):
            self.finished.append(replace(note, held_seconds=now - note.start_seconds))


def read_midi(path: Path, percussion: bool = False) -> list[Note]:
    """Every track's notes, in order of their starts. Channel 10 counts only with `percussion`."""
    channels: defaultdict[int, _Channel] = defaultdict(_Channel)
    now = 0.0
    for message in _messages(path):
        now += message.time
        if not message.is_meta and hasattr(message, "channel"):
            channels[message.channel].receive(message, now)
    for channel in channels.values():
        for key, note in list(channel.sounding.items()):
            channel.stop(key, max(now, note.start_seconds + _UNENDED_SECONDS))
    drums = [] if percussion else channels.pop(_PERCUSSION_CHANNEL, _Channel()).finished
    notes = [note for channel in channels.values() for note in channel.finished]
    if not notes and drums:
        raise FormatError(f"{path}: holds only percussion (channel 10). Set the instrument to drum.")
    if not notes:
        raise FormatError(f"{path}: holds no notes. Export it again with its tracks.")
    return sorted(notes, key=lambda note: note.start_seconds)


def _messages(path: Path) -> list[Any]:
    """With each `time` in seconds since the message before."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise FormatError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    remedy = "Export it again as a MIDI file of type 0 or 1, timed in beats."
    try:
        # A RIFF (.rmi) or MacBinary wrapper may come first.
        file = mido.MidiFile(file=io.BytesIO(content[max(0, content.find(b"MThd", 0, 256)) :]), clip=True)
        if file.type in (0, 1) and file.ticks_per_beat > 0:
            return list(file)
    except (OSError, EOFError, ValueError, LookupError, TypeError, mido.KeySignatureError) as error:
        raise FormatError(f"{path}: is damaged, or not a MIDI file. {remedy}") from error
    raise FormatError(f"{path}: holds separate sequences, or is timed in SMPTE frames. {remedy}")


def write_midi(path: Path, notes: Iterable[Note], program: int = 0) -> None:
    """One channel, timed to the millisecond. Pitches round to semitones, and `volume` is not stored."""
    events = []
    for note in notes:
        key = min(max(round(note.pitch), 0), 127)
        start = round(1000 * note.start_seconds)
        end = max(start + 1, round(1000 * (note.start_seconds + note.held_seconds)))
        # At one tick an end, of velocity 0, sorts before the start of a repeated note.
        events += [(start, min(max(round(127 * note.velocity), 1), 127), key), (end, 0, key)]
    track, now = mido.MidiTrack([mido.Message("program_change", program=program)]), 0
    for tick, velocity, key in sorted(events):
        track.append(mido.Message("note_on", note=key, velocity=velocity, time=tick - now))
        now = tick
    with written_aside(path) as aside:
        mido.MidiFile(type=0, ticks_per_beat=500, tracks=[track]).save(aside)  # a beat lasts 0.5 s by default
