"""Where the files of a song go, or of a folder of songs, and what becomes of those that were there."""

import itertools
import os
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from ampfit.audio.listing import without_extension
from ampfit.config.names import shorten, utf8_bytes
from ampfit.errors import ConfigError
from ampfit.files import kept_if_replaced
from ampfit.overwriting import refuse_overwriting
from ampfit.progress import OnProgress, Progress

_LONGEST_TITLE_BYTES = 240  # of the 255 that a file name may have


def output_names(songs: Sequence[Path]) -> list[Path]:
    """Each song's path below their common folder, less its suffix. They differ on any file system."""
    base = os.path.commonpath([song.absolute().parent for song in songs])
    paths = [song.absolute().relative_to(base) for song in songs]
    titles = [without_extension(path) for path in paths]
    stems, neighbours = Counter(map(_folded, titles)), [title.name for title in titles]
    names, taken = [], set[str]()
    for path, title in zip(paths, titles, strict=True):
        name = title.with_name(shorten(title.name, _LONGEST_TITLE_BYTES, neighbours, utf8_bytes))
        if stems[_folded(title)] > 1 and title != path:
            name = name.with_name(f"{name.name} ({path.suffix[1:]})")
        numbered = (name.with_name(f"{name.name} {number}") for number in itertools.count(2))
        names.append(next(free for free in itertools.chain([name], numbered) if _folded(free) not in taken))
        taken.add(_folded(names[-1]))
    return names


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFC", path.as_posix()).casefold()


def check_targets(targets: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Fails before the work, not after it."""
    refuse_overwriting(targets, inputs)
    for target in targets:
        if target.is_dir():
            raise ConfigError(f"{target}: is a folder, and a file needs its name. Write somewhere else.")
        if (place := next(parent for parent in target.absolute().parents if parent.exists())).is_file():
            raise ConfigError(f"{place}: is a file, and a folder needs its name. Write somewhere else.")
        if not os.access(place, os.W_OK):
            raise ConfigError(f"{place}: cannot be written to. Check its permissions, or write elsewhere.")


def replacing(targets: Sequence[Path], song: Path, on_progress: OnProgress) -> AbstractContextManager[None]:
    """Keeps what was there, which the user may have made or edited. The targets share a folder."""

    def say(copies: Path) -> None:
        on_progress(Progress(str(song), f"what was there before is kept in {copies}."))

    return kept_if_replaced([path for path in targets if path.is_file()], targets[0].parent / "earlier", say)
