"""What `transcribe` and `separate` share: finding the songs, going through them, and showing progress."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ampfit.cli.playing import warn
from ampfit.errors import AmpfitError, AudioError, explained
from ampfit.progress import Progress
from ampfit.terminal import Terminal

if TYPE_CHECKING:
    from ampfit.songs.practice.recording import OnProgress, Recording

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


@contextmanager
def progress(song: Path) -> Iterator["OnProgress"]:
    current, started = "", 0.0

    def show(work: str, done: float) -> None:
        nonlocal current, started
        if work != current:
            current, started = work, time.monotonic()
        left = (time.monotonic() - started) * (1 - done) / done if done else None
        terminal(Progress(f"{work} {song.name}", done=done, seconds_left=left))

    with Terminal() as terminal:
        yield show


def say_the_rest(recording: "Recording", kept: Sequence[Path]) -> None:
    for folder in kept:
        print(f"What was there before is kept in {folder}.")
    for warning in recording.warnings:
        warn(warning)
