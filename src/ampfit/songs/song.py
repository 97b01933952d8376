"""A song on disk: its stems, the notes of one instrument's part, and its beats if they are known."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import soundfile
from pydantic import Field, ValidationError

from ampfit.audio.files import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, write_audio
from ampfit.audio.signal import Samples
from ampfit.config.base import Settings, parse
from ampfit.errors import AudioError, ConfigError, FormatError
from ampfit.files import read_document, write_document
from ampfit.synth.notes import Note

FORMAT, NOTES_FORMAT, FORMAT_VERSION = "ampfit-song", "ampfit-notes", 2

Stem = Literal["mix", "part", "drums", "rest", "separated"]
Beat = tuple[float, int]  # its seconds, and its number in its bar from 0
SOURCES: tuple[Stem, ...] = ("part", "drums", "rest")  # they add up to the mix


@dataclass(frozen=True)
class Song:
    """Holds neither audio nor notes, so that a data set of any size fits in memory."""

    name: str
    sample_rate: int
    frames: int
    audio: Mapping[Stem, Path]
    notes_file: Path

    @property
    def folder(self) -> Path:
        return self.notes_file.parent

    @property
    def stems(self) -> tuple[Stem, ...]:
        return tuple(self.audio)

    @property
    def seconds(self) -> float:
        return self.frames / self.sample_rate

    @property
    def has_sources(self) -> bool:
        return "part" in self.audio and ("rest" in self.audio or "drums" in self.audio)

    def has(self, stem: Stem) -> bool:
        return stem in self.audio or (stem == "mix" and self.has_sources)

    def notes(self) -> list[Note]:
        """At the pitch that sounds."""
        return self.labels().notes

    def labels(self) -> "Labels":
        try:  # training reads it for every window, and this is ten times as fast as `read_document`
            return Labels.model_validate_json(self.notes_file.read_bytes())
        except (OSError, ValidationError) as error:
            read_document(self.notes_file, NOTES_FORMAT, FORMAT_VERSION)
            raise _damaged(self.notes_file, "its notes cannot be read") from error

    def read(self, stem: Stem, start: int = 0, frames: int | None = None) -> Samples:
        """In mono."""
        return np.array(self.mid_and_side(stem, start, frames)[0])  # a view would keep the side in memory

    def mid_and_side(self, stem: Stem, start: int = 0, frames: int | None = None) -> Samples:
        """Silent before the song and after it."""
        if not self.has(stem):
            raise AudioError(f"{self.name}: has no {stem} audio. Use songs that have it, or another model.")
        samples = np.zeros((2, self.frames - start if frames is None else frames), np.float32)
        first, end = max(start, 0), min(start + samples.shape[1], self.frames)
        for each in (stem,) if stem in self.audio else SOURCES:
            if each in self.audio and first < end:
                try:
                    found, _ = soundfile.read(
                        self.audio[each], start=first, stop=end, dtype="float32", always_2d=True
                    )
                except soundfile.SoundFileError as error:
                    raise _damaged(self.audio[each], error) from error
                left, right = found[:, 0] / 2, found[:, -1] / 2
                samples[:, first - start : first - start + len(found)] += (left + right, left - right)
        return samples


class Labels(Settings):
    format: Literal["ampfit-notes"]
    format_version: Literal[1, 2]
    notes: list[Note]
    beats: tuple[Beat, ...] = ()


class _Description(Settings):
    name: str
    sample_rate: Annotated[int, Field(ge=MIN_SAMPLE_RATE, le=MAX_SAMPLE_RATE)]
    frames: Annotated[int, Field(ge=0)]
    stems: tuple[Stem, ...]


def write_song(
    folder: Path,
    name: str,
    sample_rate: int,
    notes: Iterable[Note],
    stems: Mapping[Stem, Samples],
    beats: Iterable[Beat] = (),
) -> Song:
    """Give the mix, or the SOURCES that there are, or both. Each is mono, or frames x 2."""
    for stem, samples in stems.items():
        write_stem(folder / f"{stem}.wav", samples, sample_rate)
    labels = {"notes": [asdict(note) for note in notes], "beats": list(beats)}
    write_document(folder / "notes.json", NOTES_FORMAT, FORMAT_VERSION, labels)
    frames = max(map(len, stems.values()))
    description = _Description(name=name, sample_rate=sample_rate, frames=frames, stems=tuple(stems))
    write_document(folder / "song.json", FORMAT, FORMAT_VERSION, description.model_dump())
    return open_song(folder)


def write_stem(path: Path, samples: Samples, sample_rate: int) -> None:
    write_audio(path, samples, sample_rate, "PCM_16" if _fits_16_bits(samples) else "FLOAT")


def open_song(folder: Path, separated: Path | None = None) -> Song:
    """`separated` is a file from elsewhere, at the song's rate."""
    document = read_document(folder / "song.json", FORMAT, FORMAT_VERSION)
    try:
        found = parse(
            _Description, {key: document.get(key) for key in _Description.model_fields}, "song.json"
        )
    except ConfigError as error:
        raise _damaged(folder, error) from error
    audio = {stem: folder / f"{stem}.wav" for stem in found.stems}
    if separated:
        audio["separated"] = separated
    return Song(found.name, found.sample_rate, found.frames, audio, folder / "notes.json")


def _fits_16_bits(samples: Samples) -> bool:
    """Neither clipped nor lost in the rounding."""
    peak = np.abs(samples).max(initial=0)
    return bool(peak == 0 or 0.03 < peak < 1)


def _damaged(path: Path, cause: object) -> FormatError:
    return FormatError(f"{path}: the song is damaged ({cause}). Delete its folder, and make it again.")
