"""Folders of mixes or of the instrument alone, with a MIDI file for each song, paired by name."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ampfit.audio.listing import AUDIO_SUFFIXES, without_extension
from ampfit.errors import AudioError, FormatError
from ampfit.formats.midi import read_tracks
from ampfit.songs.datasets.candidate import (
    MIDI_SUFFIXES,
    Candidate,
    Found,
    named_files,
    read_stem,
    summed,
    write_excerpt,
)
from ampfit.songs.datasets.settings import DatasetSettings
from ampfit.songs.settings import InstrumentSettings
from ampfit.songs.song import Stem
from ampfit.synth.notes import Note, transposed

_MOST_LENGTH_DIFFERENCE_SECONDS = 2.0


def files(settings: DatasetSettings, home: Path) -> dict[str, Path]:
    """Each name starts with its key in the settings."""
    found: dict[str, Path] = {}
    for key, place, suffixes, what in (
        ("audio", settings.audio, AUDIO_SUFFIXES, "audio"),
        ("stems", settings.stems, AUDIO_SUFFIXES, "audio"),
        ("midi", settings.midi or settings.audio or settings.stems, MIDI_SUFFIXES, "MIDI"),
    ):
        if place:
            found |= {
                f"{key}/{name}": file for name, file in named_files(place, home, suffixes, what).items()
            }
    # One folder may lie inside the other.
    stems = {file for name, file in found.items() if name.startswith("stems/")}
    return {name: file for name, file in found.items() if not (name.startswith("audio/") and file in stems)}


def candidates(settings: DatasetSettings, home: Path) -> list[Candidate]:
    songs: defaultdict[str, defaultdict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    names: dict[str, str] = {}
    for path, file in files(settings, home).items():
        key, _, name = without_extension(Path(path)).as_posix().partition("/")
        folded = unicodedata.normalize("NFC", name).casefold()
        songs[names.setdefault(folded, name)][key].append(file)
    return [Candidate(name, partial(_read, name, found, settings)) for name, found in songs.items()]


def _read(
    name: str, found: dict[str, list[Path]], settings: DatasetSettings, folder: Path
) -> Iterator[Found]:
    for first, second, *_ in (paths for paths in found.values() if len(paths) > 1):
        raise AudioError(f"{first} and {second} both look like this song. Move or rename one of them.")
    if "midi" not in found or len(found) == 1:
        lacking = "audio" if "midi" in found else "MIDI"
        raise AudioError(f"No {lacking} file has its name. Give a song's files the same path in each folder.")
    notes = transposed(_notes(found["midi"][0], settings.instrument), settings.transpose or 0)
    rate = settings.sample_rate
    roles: dict[str, Stem] = {"audio": "mix", "stems": "part"}
    stems = {stem: read_stem(found[key][0], rate) for key, stem in roles.items() if key in found}
    if len(stems) > 1:
        mix, part = stems["mix"], stems["part"]
        if abs(len(mix) - len(part)) > _MOST_LENGTH_DIFFERENCE_SECONDS * rate:
            raise AudioError(
                f"Its mix lasts {len(mix) / rate:.0f} s, and its stem {len(part) / rate:.0f} s. "
                "Export both over the same stretch."
            )
        stems = {"part": part, "rest": summed([mix, -part])}
    is_short_of_one = len(stems) == 1 and settings.audio and settings.stems
    remark = f"with only the {next(iter(stems))}" if is_short_of_one else ""
    yield Found(write_excerpt(folder, name, notes, stems, settings), name, remark=remark)


def _notes(file: Path, instrument: InstrumentSettings) -> list[Note]:
    """Of the instrument's programs. A file that has only one program is its part, whichever that is."""
    tracks = [track for track in read_tracks(file) if not track.percussion]
    if len({track.program for track in tracks}) > 1:
        tracks = [track for track in tracks if track.program in instrument.programs]
    if not tracks:
        raise FormatError(
            f"Its MIDI file has no {instrument.name}. "
            "Export that track alone, or give it its General MIDI program."
        )
    return sorted((note for track in tracks for note in track.notes), key=lambda note: note.start_seconds)
