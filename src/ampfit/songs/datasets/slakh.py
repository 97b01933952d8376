"""Slakh's layout: a folder a song, with metadata.yaml, MIDI/, stems/ and perhaps the mix."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import yaml
from pydantic import ConfigDict

from ampfit.audio.signal import Samples
from ampfit.config.base import Settings, parse
from ampfit.config.yaml_text import check_yaml_limits
from ampfit.errors import AudioError, FormatError
from ampfit.formats.midi import read_midi
from ampfit.songs.datasets.candidate import (
    Candidate,
    Found,
    locate,
    named_files,
    printable,
    read_stem,
    summed,
    write_excerpt,
)
from ampfit.songs.datasets.settings import DatasetSettings
from ampfit.songs.song import Stem
from ampfit.synth.notes import transposed

_METADATA = "metadata.yaml"
_AUDIO_SUFFIXES = (".flac", ".wav")
_BASS_PROGRAMS = range(32, 40)  # their stems sound an octave below their MIDI notes
_PARTS = ("train", "validation", "test")


class _Track(Settings):
    model_config = ConfigDict(extra="ignore")

    program_num: int
    is_drum: bool = False
    audio_rendered: bool = True
    integrated_loudness: str = ""  # measured on its audio


class _Metadata(Settings):
    model_config = ConfigDict(extra="ignore")

    stems: dict[str, _Track]
    UUID: str = ""  # of the MIDI file, some of which Slakh rendered more than once


def files(settings: DatasetSettings, home: Path) -> dict[str, Path]:
    place = str(settings.slakh)
    found = named_files(place, home, frozenset({".yaml", ".mid", *_AUDIO_SUFFIXES}), "Slakh")
    if not any(file.name == _METADATA for file in found.values()):
        raise AudioError(
            f"{locate(place, home)}: no folder in it has a {_METADATA}, as Slakh's songs do. "
            "Check the path, or list it as `audio`."
        )
    return found


def candidates(settings: DatasetSettings, home: Path) -> list[Candidate]:
    songs = {name: file.parent for name, file in files(settings, home).items() if file.name == _METADATA}
    return [
        Candidate(name.rpartition("/")[0] or printable(song.name), partial(_read, song, settings))
        for name, song in songs.items()
    ]


def _read(source: Path, settings: DatasetSettings, folder: Path) -> Iterator[Found]:
    instrument, metadata = settings.instrument, _metadata(source / _METADATA)
    if settings.slakh_parts and source.parent.name not in _PARTS:
        raise FormatError(
            "It is in none of the folders train, validation and test, which slakh_parts asks for."
        )
    tracks = _rendered_tracks(source, metadata)
    own = [
        key for key, track in tracks.items() if not track.is_drum and track.program_num in instrument.programs
    ]
    if not own:
        raise FormatError(f"It has no {instrument.name}.")
    if len(own) > 1 and instrument.voices == 1:
        raise FormatError(f"It has more than one {instrument.name}.")
    notes = []
    for key in own:
        usual = -12 if tracks[key].program_num in _BASS_PROGRAMS else 0
        semitones = usual if settings.transpose is None else settings.transpose
        notes += transposed(read_midi(source / "MIDI" / f"{key}.mid", bends=True), semitones)
    notes.sort(key=lambda note: note.start_seconds)
    stems, remark = _stems(source, tracks, own, settings)
    song = write_excerpt(folder, printable(source.name), notes, stems, settings)
    yield Found(song, metadata.UUID or song.name, source.parent.name if settings.slakh_parts else "", remark)


def _rendered_tracks(source: Path, metadata: _Metadata) -> dict[str, _Track]:
    """The tracks that sound in the mix. BabySlakh marks every one as not rendered, so its files decide."""
    is_marked = any(track.audio_rendered for track in metadata.stems.values())
    return {
        key: track
        for key, track in metadata.stems.items()
        if _audio_file(source / "stems", key)
        or (track.audio_rendered if is_marked else track.integrated_loudness)
    }


def _stems(
    source: Path, tracks: dict[str, _Track], own: list[str], settings: DatasetSettings
) -> tuple[dict[Stem, Samples], str]:
    mix, name = _audio_file(source, "mix"), settings.instrument.name
    there = {key: path for key in tracks if (path := _audio_file(source / "stems", key))}

    def played(keys: list[str]) -> Samples:
        return summed(read_stem(there[key], settings.sample_rate) for key in keys)

    if not there.keys() >= set(own):
        if not mix:
            raise AudioError(f"It has neither a mix nor the {name}'s stem. Copy one of them.")
        remark = f"without the {name}'s stem: only the mix is used"
        return {"mix": read_stem(mix, settings.sample_rate)}, remark
    drums = [key for key in there if tracks[key].is_drum]
    others = [key for key in there if key not in own + drums]
    stems: dict[Stem, Samples] = {"part": played(own)}
    if drums:
        stems["drums"] = played(drums)
    if mix:
        stems["rest"] = summed([read_stem(mix, settings.sample_rate), *(-stem for stem in stems.values())])
    elif others:
        stems["rest"] = played(others)
    is_whole = mix or len(there) == len(tracks)
    return stems, "" if is_whole else "without a mix and some stems: the stems that are there are summed"


def _audio_file(folder: Path, name: str) -> Path | None:
    return next((path for suffix in _AUDIO_SUFFIXES if (path := folder / (name + suffix)).is_file()), None)


def _metadata(path: Path) -> _Metadata:
    check_yaml_limits(path)
    try:
        return parse(_Metadata, yaml.load(path.read_bytes(), yaml.BaseLoader), str(path))
    except yaml.YAMLError:
        raise FormatError(f"{path}: is damaged. Copy it again.") from None
