"""What `transcribe` and `separate` share: finding the songs, and going through them."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from ampfit.cli.playing import warn
from ampfit.errors import AmpfitError, AudioError, explained

Songs = Annotated[
    str, typer.Argument(metavar="SONG", help="A mix or a solo bass: a file, a folder or a quoted glob.")
]
_UNREAD_SUFFIXES = (".m4a", ".aac", ".mp4", ".wma", ".ape", ".wv", ".webm")


def find_songs(typed: str) -> tuple[list[Path], bool]:
    """The files, and whether a single one was named."""
    from ampfit.capture.pairing import find_takes

    path = Path(typed)
    if path.is_dir() and (unread := [f.name for f in path.iterdir() if f.suffix.lower() in _UNREAD_SUFFIXES]):
        more = f" and {len(unread) - 1} more" * (len(unread) > 1)
        warn(f"{min(unread)}{more} in {path} cannot be read. Convert such files to WAV, FLAC or MP3.")
    songs = find_takes(typed, Path())
    return songs, songs[0] == path or (typed.startswith("~") and songs[0] == path.expanduser())


def for_each(songs: Sequence[Path], work: Callable[[Path], None]) -> None:
    """Among several, a song that fails is named and the rest go on."""
    if len(songs) == 1:
        return work(songs[0])
    failed = []
    for song in songs:
        try:
            with explained():
                work(song)
        except AmpfitError as error:
            print(f"ampfit: {error}", file=sys.stderr)
            failed.append(song.name)
    if failed:
        raise AudioError(f"{len(failed)} of {len(songs)} songs failed, as said above: {', '.join(failed)}.")
    print(f"All {len(songs)} songs are done.")
