"""What scoring a model leaves beside its metrics: each song's scores, and one excerpt to see and hear."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.signal import Samples
from ampfit.config.base import Settings, parse
from ampfit.files import read_document, write_document, write_text
from ampfit.songs.song import Song
from ampfit.synth.notes import Note
from ampfit.tables import csv_text

EXCERPT_SECONDS = 10.0
_DETAILS, _FORMAT = "songs.json", ("ampfit-song-results", 1)


class SongScore(Settings):
    song: str
    part: str
    tested_on: str
    metrics: dict[str, float]


class Details(Settings):
    """The notes are the excerpt's: the true ones, and those transcribed from each stem."""

    scores: tuple[SongScore, ...]
    song: str
    start_seconds: float
    seconds: float
    reference: tuple[Note, ...] = ()
    transcribed: dict[str, tuple[Note, ...]] = Field(default_factory=dict)


@dataclass(frozen=True)
class Results:
    """`audio` has the excerpt's stems, and the model's own as `predicted`."""

    details: Details
    audio: Mapping[str, Samples]
    sample_rate: int


def busiest(song: Song) -> slice:
    """The frames of the excerpt with the most true notes, so that it is the same for every model."""
    length = min(round(EXCERPT_SECONDS * song.sample_rate), song.frames)
    starts = np.sort([note.start_seconds for note in song.notes()] or [0.0])
    best = starts[np.argmax(np.searchsorted(starts, starts + EXCERPT_SECONDS) - np.arange(len(starts)))]
    first = min(max(round((best - 0.2) * song.sample_rate), 0), song.frames - length)
    return slice(first, first + length)


def save_results(results: Results, folder: Path) -> None:
    write_document(folder / _DETAILS, *_FORMAT, {"details": results.details.model_dump(mode="json")})
    for name, samples in results.audio.items():
        write_audio(folder / f"{name}.wav", samples, results.sample_rate)
    scores = results.details.scores
    rows = ([score.song, score.part, score.tested_on, *score.metrics.values()] for score in scores)
    headings = ["song", "part", "tested_on", *scores[0].metrics]
    write_text(folder / "songs.csv", csv_text([headings, *rows]) + "\n")


def load_results(folder: Path) -> Results:
    details = parse(
        Details, read_document(folder / _DETAILS, *_FORMAT).get("details"), str(folder / _DETAILS)
    )
    audio = {path.stem: read_mono(path)[0] for path in sorted(folder.glob("[!.]*.wav"))}
    return Results(details, audio, read_mono(folder / "predicted.wav")[1])
