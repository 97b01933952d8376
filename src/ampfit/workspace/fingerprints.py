"""Telling what has changed, cheaply: hashes of values and files, and notes that spare hashing them again."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path
from typing import Any

from ampfit.errors import AudioError, FormatError
from ampfit.files import is_litter, read_document, write_document

_NOTE_VERSION = 1


def value_fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path, algorithm: str = "sha256") -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.new(algorithm, usedforsecurity=False)).hexdigest()


def file_fingerprint(path: Path) -> str:
    """Of a file, or of a folder of files such as a model's."""
    if path.is_dir():
        return value_fingerprint(
            [
                file_fingerprint(file)
                for file in sorted(path.iterdir())
                if file.is_file() and not is_litter(file)
            ]
        )
    try:
        return file_digest(path)[:16]
    except OSError as error:
        raise AudioError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def signature(path: Path) -> list[int]:
    """Changes whenever the file does. Empty if it is not there."""
    try:
        status = path.stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def files_under(path: Path) -> Iterator[Path]:
    """The file itself, or all those in the folder but for litter. A link to a folder counts as a file."""
    if path.is_file():
        yield path
    for folder, folders, names in os.walk(path):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        links = [name for name in folders if Path(folder, name).is_symlink()]
        yield from filterfalse(is_litter, (Path(folder, name) for name in sorted(names + links)))


def stamp(paths: Iterable[Path]) -> str:
    """Of the names and signatures of all these files and folders. None is read."""
    return value_fingerprint([(str(file), signature(file)) for path in paths for file in files_under(path)])


def read_note(path: Path) -> dict[str, Any]:
    """One of the JSON caches under `Workspace.private`. Empty if it is missing or damaged."""
    with suppress(FormatError):
        if isinstance(content := read_document(path, f"ampfit-{path.stem}", _NOTE_VERSION).get("note"), dict):
            return content
    return {}


def write_note(path: Path, content: Mapping[str, Any]) -> None:
    write_document(path, f"ampfit-{path.stem}", _NOTE_VERSION, {"note": content})


class KnownFiles:
    """Fingerprints of files, hashed again only when their signatures change."""

    def __init__(self, note: Path) -> None:
        self._note, self._before = note, read_note(note)
        self._known = dict(self._before)

    def fingerprint(self, path: Path) -> str:
        key, now = ascii(str(path)), signature(path)
        if path.is_dir() or self._known.get(key, [None])[0] != now:
            self._known[key] = [now, file_fingerprint(path)]
        return str(self._known[key][1])

    def fingerprints(self, files: Mapping[str, Path]) -> dict[str, str]:
        return {name: self.fingerprint(path) for name, path in files.items()}

    def save(self) -> None:
        if self._known != self._before:
            write_note(self._note, self._known)
