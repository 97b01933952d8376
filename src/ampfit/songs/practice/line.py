"""A song's bass line on its beats, and its forms in text."""

from collections.abc import Sequence
from dataclasses import dataclass

from ampfit.formats.midi import midi_velocity
from ampfit.songs.practice.tablature import Tuning, stops, tablature
from ampfit.songs.recording import Recording
from ampfit.songs.settings import InstrumentSettings
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note, pitch_name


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

    @property
    def tempo(self) -> float:
        return self.grid.tempo

    @property
    def title(self) -> str:
        return "".join(c if c.isprintable() else " " for c in self.recording.path.stem)

    def tablature(self) -> str:
        return tablature(self.title, self.notes, self.grid, self.tuning)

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
