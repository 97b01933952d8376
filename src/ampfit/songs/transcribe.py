"""Transcribing a song: finding its bass line, and writing it as MIDI, CSV, notation or a page."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ampfit.audio.signal import Samples
from ampfit.errors import ConfigError
from ampfit.files import write_text
from ampfit.formats.midi import write_midi
from ampfit.progress import OnProgress, ignore
from ampfit.songs.inference import transcription
from ampfit.songs.inference.beats import BandMeter
from ampfit.songs.inference.chunks import downmixed
from ampfit.songs.model import SongModel, load_song_model, shipped_model
from ampfit.songs.notation.fingering import GUITAR_TUNING, Tuning, bass_tuning, parse_tuning
from ampfit.songs.notation.guitar_pro import write_guitar_pro
from ampfit.songs.notation.musicxml import write_musicxml
from ampfit.songs.outputs import check_targets, replacing
from ampfit.songs.practice.line import Line
from ampfit.songs.practice.page import write_page
from ampfit.songs.practice.tempo import find_grid
from ampfit.songs.recording import Recording, open_recording
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note

WRITERS: dict[str, Callable[[Path, Line, OnProgress], None]] = {
    **dict.fromkeys(
        (".mid", ".midi"), lambda path, line, _: write_midi(path, line.notes, line.program, line.grid)
    ),
    ".gp5": lambda path, line, _: write_guitar_pro(path, line.score),
    ".musicxml": lambda path, line, _: write_musicxml(path, line.score),
    ".txt": lambda path, line, _: write_text(path, line.tablature()),
    ".csv": lambda path, line, _: write_text(path, line.csv()),
    ".html": write_page,
}
_DEFAULT_TEMPO = 120.0
_TEMPO_RANGE, _BAR_RANGE = (20, 300), (1, 16)
_LONGEST_SECONDS = 86_400
_LOWEST_GUITAR_PITCH = 35


@dataclass(frozen=True)
class Hints:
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


class BassLine(Line):
    def save(self, *paths: Path | str) -> None:
        """The suffix picks the kind: .mid, .gp5, .musicxml, .txt for tablature, .csv or .html."""
        for path in map(Path, paths):
            check_targets([path], [self.recording.path])
            write_line(self, [path])


def transcribe(
    song: Path | str,
    *,
    tempo: float | None = None,
    downbeat_seconds: float | None = None,
    beats_per_bar: int | None = None,
    strings: int | str | None = None,
    model: Path | str | None = None,
    on_progress: OnProgress = ignore,
) -> BassLine:
    """The bass line of a mix or of a solo bass. The options are those of `ampfit transcribe`."""
    hints = Hints(tempo, downbeat_seconds, beats_per_bar, parse_tuning(str(strings)) if strings else None)
    return find_line(open_recording(Path(song), on_progress), load_transcriber(model), hints, on_progress)


def load_transcriber(folder: Path | str | None) -> SongModel:
    if folder is not None and not Path(folder).is_dir():
        raise ConfigError(
            f"{folder}: is not a model's folder. Name one in a workspace: models/DATASET/MODEL."
        )
    return shipped_model() if folder is None else load_song_model(Path(folder))


def find_line(
    recording: Recording, model: SongModel, hints: Hints, on_progress: OnProgress = ignore
) -> BassLine:
    meter = BandMeter(recording.sample_rate)

    def metered() -> Iterator[Samples]:
        for block in recording.in_phase("Transcribing", on_progress):
            meter.push(downmixed(block))
            yield block

    notes, cents = list[Note](), 0.0
    if not recording.is_silent:
        result = transcription.transcribe(model, metered(), recording.sample_rate)
        notes, cents = list(result.notes), result.tuning_cents
    found = find_grid(meter.levels(), hints.tempo, hints.beats_per_bar)
    grid = found or Grid.steady(hints.tempo or _DEFAULT_TEMPO, 0, hints.beats_per_bar or 4)
    if hints.downbeat_seconds is not None:
        grid = grid.with_bar_line_at(hints.downbeat_seconds)
    is_guitar = model.instrument.lowest >= _LOWEST_GUITAR_PITCH
    tuning = hints.tuning or (GUITAR_TUNING if is_guitar else bass_tuning(notes))
    separators = (each for each in (model, shipped_model()) if each.separates)
    separator = next((each for each in separators if each.instrument.name == model.instrument.name), None)
    return BassLine(recording, model.instrument, notes, grid, found is not None, tuning, cents, separator)


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in WRITERS:
        raise ConfigError(
            f"{path}: is not a kind of file for notes. End it with one of {', '.join(WRITERS)}."
        )


def write_line(line: Line, paths: Sequence[Path], on_progress: OnProgress = ignore) -> None:
    for path in paths:
        check_suffix(path)
    with replacing(paths, line.recording.path, on_progress):
        for path in paths:
            WRITERS[path.suffix.lower()](path, line, on_progress)
