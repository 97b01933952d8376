"""What `transcribe` and `separate` share: finding the songs, and going through them."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from ampfit.audio.listing import list_audio, skipped_message
from ampfit.cli.playing import warn
from ampfit.errors import AmpfitError, AudioError, explained

Songs = Annotated[
    str, typer.Argument(metavar="SONG", help="A mix or a solo bass: a file, a folder or a quoted glob.")
]


def find_songs(typed: str, results: Path | None = None) -> tuple[list[Path], bool]:
    """The files, and whether a single one was named. Audio in `results` is from an earlier run."""
    listing, path = list_audio(typed, Path()), Path(typed)
    if listing.skipped:
        warn(skipped_message(listing.skipped))
    others = [
        song for song in listing.files if not results or results.resolve() not in song.resolve().parents
    ]
    if len(songs := others or listing.files) < len(listing.files):
        warn(f"Skipped the audio in {results}, since the results go there.")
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
