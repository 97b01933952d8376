"""`ampfit separate`: a song's bass, and the song without it."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ampfit.audio.listing import AUDIO_SUFFIXES
from ampfit.cli.playing import warn
from ampfit.cli.songs import Songs, find_songs, for_each
from ampfit.errors import ConfigError
from ampfit.songs.outputs import check_targets, output_names
from ampfit.songs.recording import open_recording
from ampfit.songs.separate import load_separator, stem_paths, write_stems
from ampfit.terminal import Terminal

_LEAST_SHARE = 0.015


def command(
    source: Songs,
    folder: Annotated[
        Path, typer.Argument(metavar="OUTDIR", help="Where the files go. A folder's songs get a folder each.")
    ],
    model: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="A separator in a workspace's models/, or demucs:NAME."),
    ] = None,
) -> None:
    """Split a song into bass.wav and no_bass.wav, which sum to it."""
    if folder.suffix.lower() in AUDIO_SUFFIXES and not folder.exists():
        raise ConfigError(f"{folder}: is an audio file's name, and two files are written. Name a folder.")
    songs, is_one_file = find_songs(source, folder)
    names = dict(zip(songs, [Path()] if is_one_file else output_names(songs), strict=True))
    separator = load_separator(model)

    def work(song: Path) -> None:
        with Terminal() as on_progress:
            recording = open_recording(song, on_progress)
            paths = stem_paths(recording, separator, folder / names[song])
            check_targets(paths, songs)
            stems = write_stems(recording, separator, paths, on_progress)
        name = separator.instrument
        if recording.is_silent:
            print(f"{song}: it is silent, and so are both files.")
        elif stems.share < _LEAST_SHARE:
            print(f"{song}: no {name} was heard, so {paths[0].name} is all but silent.")
        else:
            print(f"{song}: the {name} has {min(stems.share, 1):.0%} of its energy.")
        print(f"Wrote {paths[0]}, {paths[1]}.")
        for path, peak in zip(paths, stems.peaks, strict=True):
            if (over_db := round(20 * math.log10(max(peak, 1)), 1)) > 0:
                warn(f"{path} peaks at +{over_db} dBFS. The file is not clipped: play it that much quieter.")
        for warning in recording.warnings:
            warn(warning)

    for_each(songs, work)
