"""MIDI files, played through SoundFonts."""

import hashlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ampfit.errors import AudioError, FormatError
from ampfit.formats.midi import read_tracks
from ampfit.songs.datasets.candidate import MIDI_SUFFIXES, Candidate, Found, locate, named_files
from ampfit.songs.datasets.settings import DatasetSettings
from ampfit.songs.rendering.render import render_songs
from ampfit.songs.rendering.soundfont import open_soundfont
from ampfit.songs.settings import RenderSettings


def files(settings: DatasetSettings, home: Path) -> dict[str, Path]:
    fonts = {f"soundfont/{index}": locate(font, home) for index, font in enumerate(settings.soundfont)}
    for font in fonts.values():
        if not font.is_file():
            raise AudioError(f"{font}: there is no such SoundFont. Check the path.")
    return fonts | _midi_files(settings, home)


def candidates(settings: DatasetSettings, home: Path) -> list[Candidate]:
    fonts = tuple(str(locate(font, home)) for font in settings.soundfont)
    for font in fonts:  # so that a fault in one is not taken for a fault in every song
        open_soundfont(Path(font), settings.sample_rate)
    shared = settings.model_dump(include=set(RenderSettings.model_fields))
    read = partial(_read, RenderSettings(soundfonts=fonts, **shared), settings)
    return [Candidate(name, partial(read, file)) for name, file in _midi_files(settings, home).items()]


def _midi_files(settings: DatasetSettings, home: Path) -> dict[str, Path]:
    return named_files(str(settings.midi), home, MIDI_SUFFIXES, "MIDI")


def _read(render: RenderSettings, settings: DatasetSettings, file: Path, folder: Path) -> Iterator[Found]:
    instrument = settings.instrument
    if not any(track.program in instrument.programs and not track.percussion for track in read_tracks(file)):
        raise FormatError(f"It has no {instrument.name}.")
    songs = list(render_songs([file], folder, render, instrument))
    work = hashlib.sha256(file.read_bytes()).hexdigest()[:16]  # so that a copy goes into the same part
    return (Found(song, work) for song in songs)
