"""A song that has been found but not read, and what the readers share."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ampfit.audio.files import check_finite, read_audio, refuse_damaged
from ampfit.audio.listing import AUDIO_SUFFIXES, counts_as_audio
from ampfit.audio.signal import Samples
from ampfit.dsp.resampling import resample
from ampfit.errors import AudioError
from ampfit.files import files_below
from ampfit.songs.datasets.settings import DatasetSettings
from ampfit.songs.song import Song, Stem, write_song
from ampfit.synth.notes import Note

MIDI_SUFFIXES = frozenset({".mid", ".midi", ".rmi", ".kar"})
_LEAD_SECONDS = 0.5
_SILENT_PEAK = 1e-5
_MOST_NOTES_PAST_THE_END = 0.1


@dataclass(frozen=True)
class Found:
    """A song that has been read. All of one `work`, such as renderings of one MIDI file, share a part."""

    song: Song
    work: str
    part: str = ""  # where the data set itself puts it
    remark: str = ""  # completes "3 songs ...", and is counted over the data set


@dataclass(frozen=True)
class Candidate:
    """`read` writes its takes inside a folder, or raises an AmpfitError that says why it cannot."""

    name: str
    read: Callable[[Path], Iterable[Found]]


def locate(place: str, home: Path) -> Path:
    return home / os.path.expanduser(place)  # noqa: PTH111  (Path.expanduser raises on a name like "~songs")


def named_files(place: str, home: Path, suffixes: frozenset[str], what: str) -> dict[str, Path]:
    """The files with these suffixes below `place`, by their paths relative to it."""
    folder = locate(place, home)
    if not folder.is_dir():
        raise AudioError(f"{folder}: there is no such folder. Check the path.")
    files = [
        file
        for file in files_below(folder)
        if file.suffix.lower() in suffixes
        or (suffixes == AUDIO_SUFFIXES and file.suffix.lower() not in MIDI_SUFFIXES and counts_as_audio(file))
    ]
    if not files:
        raise AudioError(f"{folder}: no {what} files are there. Check the path.")
    return {printable(file.relative_to(folder).as_posix()): file for file in files}


def printable(name: str) -> str:
    """With undecodable bytes replaced, since a file's name need not be valid text."""
    return name.encode("utf-8", "replace").decode()


def read_stem(path: Path, sample_rate: int) -> Samples:
    channels, rate = read_audio(path, refuse_damaged)
    check_finite(path, channels)
    return resample(channels.mean(axis=1), rate, sample_rate)


def summed(signals: Iterable[Samples]) -> Samples:
    """As long as the longest. Only two are in memory at a time."""
    total = np.zeros(0, np.float32)
    for signal in signals:
        total = np.pad(total, (0, max(0, len(signal) - len(total))))
        total[: len(signal)] += signal
    return total


def write_excerpt(
    folder: Path, name: str, notes: Sequence[Note], stems: Mapping[Stem, Samples], settings: DatasetSettings
) -> Song:
    """`settings.seconds` of the song, from just before the first of its sorted `notes`."""
    rate, frames = settings.sample_rate, max(map(len, stems.values()))
    for stem in stems.keys() & {"mix", "part"}:
        if np.abs(stems[stem]).max(initial=0) < _SILENT_PEAK:
            raise AudioError(f"Its {stem} is silent. Export it again.")
    if sum(note.start_seconds > frames / rate for note in notes) > _MOST_NOTES_PAST_THE_END * len(notes):
        raise AudioError(
            f"Its notes go on to {notes[-1].end_seconds:.0f} s, but its audio ends at {frames / rate:.0f} s. "
            "Check that the files are whole, and of the same song."
        )
    length = min(round(settings.seconds * rate), frames) if settings.seconds else frames
    first = min(max(round((notes[0].start_seconds - _LEAD_SECONDS) * rate), 0), frames - length)
    cut = {stem: samples[first : first + length] for stem, samples in stems.items()}
    return write_song(folder, name, rate, notes_within(notes, first / rate, length / rate), cut)


def notes_within(notes: Iterable[Note], start_seconds: float, seconds: float) -> list[Note]:
    """Those that begin in this stretch, timed from its start and cut at its end."""
    return [
        replace(note, start_seconds=start, held_seconds=min(note.held_seconds, seconds - start))
        for note in notes
        if 0 <= (start := note.start_seconds - start_seconds) < seconds
    ]
