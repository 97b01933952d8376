"""The audio files that a typed file, folder or glob stands for, and what else is there."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ampfit.audio.files import is_audio
from ampfit.errors import AudioError
from ampfit.files import is_system_file, reading

# These count as audio unopened, so that a damaged one gets its own message. Others count if they decode.
AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".bwf", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".caf", ".flac", ".wv", ".ape"}
    | {".mp3", ".ogg", ".oga", ".opus", ".m4a", ".aac", ".wma"}
)
_EXTENSION = re.compile(r"\.(?=\d?[a-z])[a-z\d]{1,5}", re.IGNORECASE)
_MOST_NAMED = 10


@dataclass(frozen=True)
class Listing:
    """`skipped` has the other files, and the folders that were not searched, but not the system's own."""

    files: list[Path]
    skipped: list[Path]


def list_audio(typed: str, root: Path) -> Listing:
    """In name order. A literal path wins over a pattern.

    Sub-folders are searched only where a folder has no audio of its own. Beside audio, they usually hold
    rejected takes or earlier results.
    """
    path = root / os.path.expanduser(typed)  # noqa: PTH111  (Path.expanduser raises on a name like "~take")
    with reading(path, AudioError):
        if path.is_file():
            return Listing([path], [])
        if not path.is_dir() and not re.search(r"[*?[]", typed):
            raise AudioError(f"{path}: there is no such file or folder. Check the path.")
        matches = [path] if path.is_dir() else _glob(path)
        seen: set[Path] = set()
        found = dict(entry for match in matches for entry in _entries(match, seen))
    files = sorted((file for file, audio in found.items() if audio), key=lambda f: (name_order(f.stem), f))
    skipped = sorted(item for item, audio in found.items() if not audio and item.resolve() not in seen)
    if not files:
        raise AudioError(f"{path}: no audio files are there. {skipped_message(skipped) or 'Check the path.'}")
    return Listing(files, skipped)


def counts_as_audio(file: Path) -> bool:
    return file.suffix.lower() in AUDIO_SUFFIXES or (file.is_file() and is_audio(file))


def skipped_message(skipped: Sequence[Path]) -> str:
    """Empty if nothing was skipped."""

    def named(paths: list[Path]) -> str:
        more = f" and {len(paths) - _MOST_NAMED} more" if len(paths) > _MOST_NAMED else ""
        return ", ".join(map(str, paths[:_MOST_NAMED])).encode("utf-8", "replace").decode() + more

    sentences = []
    if folders := [path for path in skipped if path.is_dir()]:
        pattern = folders[0].parent / "**"
        sentences.append(f'Skipped sub-folders: {named(folders)}. To include them, give "{pattern}".')
    if files := [path for path in skipped if not path.is_dir()]:
        sentences.append(f"Skipped, as not audio: {named(files)}.")
    return " ".join(sentences)


def without_extension(path: Path) -> Path:
    """A file may have none, and then the 5 of 'gain 7.5' is a part of its name."""
    return path.with_name(path.stem) if _EXTENSION.fullmatch(path.suffix) else path


def name_order(name: str) -> list[str | int]:
    """take2 comes before take10."""
    return [int(run) if index % 2 else run for index, run in enumerate(re.split(r"(\d+)", name.casefold()))]


def _entries(path: Path, seen: set[Path]) -> Iterator[tuple[Path, bool]]:
    """Each with whether it is audio. `seen` gathers the folders searched, since a link may lead back up."""
    if not path.is_dir():
        yield path, counts_as_audio(path)
    elif path.resolve() not in seen:
        seen.add(path.resolve())
        children = sorted(child for child in path.iterdir() if not is_system_file(child))
        files = {child: counts_as_audio(child) for child in children if not child.is_dir()}
        yield from files.items()
        has_audio = any(files.values())
        for folder in (child for child in children if child not in files):
            is_skipped = has_audio or not os.access(folder, os.R_OK)
            yield from [(folder, False)] if is_skipped else _entries(folder, seen)


def _glob(pattern: Path) -> list[Path]:
    """Folders that exist are taken literally, and so are brackets wherever that finds something."""
    base = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    rest = str(pattern.relative_to(base))
    for spelling in (rest.replace("[", "[[]"), rest):
        names = glob.glob(spelling, root_dir=base, recursive=True, include_hidden=True)  # noqa: PTH207
        if names := [name for name in names if not any(map(is_system_file, map(Path, Path(name).parts)))]:
            return [base / name for name in sorted(names)]
    return []
