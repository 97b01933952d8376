"""A song's bass line on its beats, and its forms in text."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ampfit.formats.midi import midi_velocity
from ampfit.songs.model import SongModel
from ampfit.songs.notation.fingering import Tuning, stops
from ampfit.songs.notation.score import Score, key_signature, written_bars
from ampfit.songs.notation.tablature import tablature
from ampfit.songs.recording import Recording
from ampfit.songs.settings import InstrumentSettings
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note, pitch_name

_FINGERED_BASS = 33  # General MIDI's program, from 0
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Line:
    """`tuning_cents` is how far the song is from A = 440 Hz. Without `has_beat`, the grid is a default."""

    recording: Recording
    instrument: InstrumentSettings
    notes: Sequence[Note]
    grid: Grid
    has_beat: bool
    tuning: Tuning
    tuning_cents: float
    separator: SongModel | None = None  # for the page

    @property
    def tempo(self) -> float:
        return self.grid.tempo

    @property
    def program(self) -> int:
        return _FINGERED_BASS if _FINGERED_BASS in self.instrument.programs else self.instrument.programs[0]

    @cached_property
    def score(self) -> Score:
        return Score(
            title=_as_text(self.recording.path.stem),
            instrument=_as_text(self.instrument.name).capitalize(),
            program=self.program,
            tuning=self.tuning,
            tuning_cents=round(self.tuning_cents),
            sharps=key_signature(self.notes),
            grid=self.grid,
            bars=written_bars(self.notes, self.grid, self.tuning, self.recording.seconds),
        )

    def tablature(self) -> str:
        return tablature(self.score)

    def csv(self) -> str:
        rows = ["start_seconds,end_seconds,pitch,name,velocity,bar,beat,slides_to"]
        for note in self.notes:
            beats = max(0, round(float(self.grid.beat_at(note.start_seconds)), 2))
            bar, beat = divmod(beats, self.grid.beats_per_bar)
            slides_to = " ".join(pitch_name(pitch) for _, pitch in stops(note)[1:])
            rows.append(
                f"{note.start_seconds:.3f},{note.end_seconds:.3f},{round(note.pitch)},{pitch_name(note.pitch)},"
                f"{midi_velocity(note)},{bar + 1:.0f},{beat + 1:.2f},{slides_to}"
            )
        return "\n".join(rows) + "\n"


def _as_text(name: str) -> str:
    return _NOT_TEXT.sub(" ", unicodedata.normalize("NFC", name))
