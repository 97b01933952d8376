"""A song's bass line: finding it, and writing it as MIDI, CSV, tablature or a page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ampfit.audio.signal import Samples
from ampfit.errors import ConfigError
from ampfit.files import write_text
from ampfit.formats.midi import midi_velocity, write_midi
from ampfit.songs import transcription
from ampfit.songs.model import SongModel, load_song_model, shipped_model
from ampfit.songs.practice.outputs import OnKept, check_targets, replacing
from ampfit.songs.practice.recording import OnProgress, Recording, open_recording, unwatched
from ampfit.songs.practice.tablature import GUITAR_TUNING, Tuning, bass_tuning, parse_tuning, stops, tablature
from ampfit.songs.practice.tempo import BandMeter, find_grid
from ampfit.songs.settings import InstrumentSettings
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note, pitch_name

MIDI_SUFFIXES = (".mid", ".midi")
_DEFAULT_TEMPO = 120.0
_TEMPO_RANGE, _BAR_RANGE = (20, 300), (1, 16)
_LONGEST_SECONDS = 86_400
_FINGERED_BASS = 33  # General MIDI's program, from 0
_LOWEST_GUITAR_PITCH = 35


@dataclass(frozen=True)
class Choices:
    """What the user knows. Whatever is None is found from the song."""

    tempo: float | None = None
    downbeat_seconds: float | None = None
    beats_per_bar: int | None = None
    tuning: Tuning | None = None

    def __post_init__(self) -> None:
        limits = [
            ("The tempo", self.tempo, _TEMPO_RANGE),
            ("A bar's count of beats", self.beats_per_bar, _BAR_RANGE),
        ]
        for name, value, (low, high) in limits:
            if value is not None and not low <= value <= high:
                raise ConfigError(
                    f"{name} is {value:g}. Give {low} to {high}, or leave it out to have it found."
                )
        if self.downbeat_seconds is not None and not 0 <= self.downbeat_seconds < _LONGEST_SECONDS:
            raise ConfigError(f"The downbeat is at {self.downbeat_seconds:g} s. Give a time in the song.")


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

    def save(self, *paths: Path | str) -> None:
        """The suffix picks the kind: .mid, .csv, .txt for tablature, or .html."""
        for path in map(Path, paths):
            check_targets([path], [self.recording.path])
            write_line(self, [path], lambda folder: None)


def transcribe(
    song: Path | str,
    *,
    tempo: float | None = None,
    downbeat_seconds: float | None = None,
    beats_per_bar: int | None = None,
    strings: int | str | None = None,
    model: Path | str | None = None,
) -> Line:
    """The bass line of a mix or of a solo bass. The options are those of `ampfit transcribe`."""
    choices = Choices(tempo, downbeat_seconds, beats_per_bar, parse_tuning(str(strings)) if strings else None)
    return find_line(open_recording(Path(song)), load_transcriber(model), choices)


def load_transcriber(folder: Path | str | None) -> SongModel:
    if folder is not None and not Path(folder).is_dir():
        raise ConfigError(
            f"{folder}: is not a model's folder. Name one in a workspace: models/DATASET/MODEL."
        )
    return (shipped_model() if folder is None else load_song_model(Path(folder))).transcriber


def find_line(
    recording: Recording, model: SongModel, choices: Choices, on_progress: OnProgress = unwatched
) -> Line:
    meter = BandMeter(recording.sample_rate)

    def metered() -> Iterator[Samples]:
        for block in recording.mono("Transcribing", on_progress):
            meter.push(block)
            yield block

    notes, cents = list[Note](), 0.0
    if not recording.is_silent:
        heard = transcription.transcribe(model, metered(), recording.sample_rate)
        notes, cents = list(heard.notes), heard.tuning_cents
    found = find_grid(meter.levels(), notes, choices.tempo, choices.beats_per_bar)
    grid = found or Grid.steady(choices.tempo or _DEFAULT_TEMPO, 0, choices.beats_per_bar or 4)
    if choices.downbeat_seconds is not None:
        grid = grid.with_bar_line_at(choices.downbeat_seconds)
    is_guitar = model.instrument.lowest >= _LOWEST_GUITAR_PITCH
    tuning = choices.tuning or (GUITAR_TUNING if is_guitar else bass_tuning(notes))
    return Line(recording, model.instrument, notes, grid, found is not None, tuning, cents)


def write_line(
    line: Line, paths: Sequence[Path], on_kept: OnKept, on_progress: OnProgress = unwatched
) -> None:
    with replacing(paths, on_kept):
        for path in paths:
            suffix = path.suffix.lower()
            if suffix in MIDI_SUFFIXES:
                programs = line.instrument.programs
                write_midi(
                    path, line.notes, _FINGERED_BASS if _FINGERED_BASS in programs else programs[0], line.grid
                )
            elif suffix == ".csv":
                write_text(path, _csv(line))
            elif suffix == ".txt":
                write_text(path, line.tablature())
            elif suffix == ".html":
                from ampfit.songs.practice.page import write_page

                write_page(path, line, on_progress)
            else:
                raise ConfigError(
                    f"{path}: not a kind of file for notes. End it with .mid, .csv, .txt or .html."
                )


def _csv(line: Line) -> str:
    rows = ["start_seconds,end_seconds,pitch,name,velocity,bar,beat,slides_to"]
    for note in line.notes:
        beats = max(0, round(float(line.grid.beat_at(note.start_seconds)), 2))
        bar, beat = divmod(beats, line.grid.beats_per_bar)
        slides_to = " ".join(pitch_name(pitch) for _, pitch in stops(note)[1:])
        rows.append(
            f"{note.start_seconds:.3f},{note.end_seconds:.3f},{round(note.pitch)},{pitch_name(note.pitch)},"
            f"{midi_velocity(note)},{bar + 1:.0f},{beat + 1:.2f},{slides_to}"
        )
    return "\n".join(rows) + "\n"
