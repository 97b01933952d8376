"""Writing that never leaves half a file, reading within limits, and JSON documents with a format version."""

import filecmp
import itertools
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from ampfit.errors import FormatError

MAX_DOCUMENT_BYTES = 32_000_000
MAX_JSON_DEPTH = 64
_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 2)
_SYSTEM_FILES = (".DS_Store", "Thumbs.db", "desktop.ini")

T = TypeVar("T")


def is_litter(file: Path) -> bool:
    """What a file browser or an office program leaves in a folder that it has shown."""
    return file.name in _SYSTEM_FILES or file.name.startswith(("._", "~$", ".~lock."))


def move(source: Path, target: Path) -> Path:
    """Rename a file or a folder on one disk, in the place of any file that is there."""
    return _patiently(lambda: source.replace(target))


def _patiently(action: Callable[[], T]) -> T:
    """On a Windows disk, a virus scanner or the indexer holds a new file for a moment."""
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            return action()
        time.sleep(seconds)
    return action()


@contextmanager
def written_aside(path: Path) -> Iterator[Path]:
    """Yield a sibling path with the same suffix, which replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".{secrets.token_hex(4)}.part{path.suffix}")
    try:
        yield aside
        with _patiently(lambda: aside.open("rb+")) as file:
            os.fsync(file.fileno())
        move(aside, path)
    finally:
        with suppress(PermissionError):  # it would hide the error that left the file there
            aside.unlink(missing_ok=True)


@contextmanager
def kept_if_replaced(files: Sequence[Path], shelf: Path, tell: Callable[[Path], None]) -> Iterator[None]:
    """If the block changes or removes any of `files`, all stay together in a numbered folder of `shelf`."""
    if not files:
        yield
        return
    copies = next(path for n in itertools.count(1) if not os.path.lexists(path := shelf / str(n)))
    copies.mkdir(parents=True)
    for file in files:
        with written_aside(copies / file.name) as aside:
            shutil.copyfile(file, aside)
    try:
        yield
    finally:
        if all(file.is_file() and filecmp.cmp(file, copies / file.name, False) for file in files):
            shutil.rmtree(copies)
            with suppress(OSError):  # it holds others
                shelf.rmdir()
        else:
            tell(copies)


def files_below(folder: Path) -> list[Path]:
    """Those that can be read, at any depth and through links, but not hidden ones. Or the file itself."""
    found, seen = [folder], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        is_new = (real := os.path.realpath(parent)) not in seen  # a link may lead back up
        seen.add(real)
        folders[:] = sorted(name for name in folders if is_new and name[0] != ".")
        found += [Path(parent, name) for name in sorted(names) if is_new and name[0] != "."]
    return [file for file in found if file.is_file() and os.access(file, os.R_OK)]


def write_text(path: Path, text: str) -> None:
    with written_aside(path) as aside:
        aside.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, value: object) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_document(path: Path, kind: str, version: int, body: Mapping[str, Any]) -> None:
    write_json(path, {"format": kind, "format_version": version, **body})


def read_at_most(path: Path, most_bytes: int) -> bytes | None:
    """None if there is more. A pipe states no size, so the reading itself is limited too."""
    if path.stat().st_size > most_bytes:
        return None
    content = bytearray()
    with path.open("rb") as file:  # in pieces, since `read` reserves all that it is asked for
        while len(content) <= most_bytes and (piece := file.read(2**16)):
            content += piece
    return bytes(content) if len(content) <= most_bytes else None


def parse_json(text: str, where: object) -> Any:
    """Like `json.loads`, ValueError included, but refuses nesting that later code could not follow."""
    too_deep = FormatError(
        f"{where}: nested more than {MAX_JSON_DEPTH} levels deep, so it is damaged. Get a fresh copy."
    )
    try:
        document = json.loads(text)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [[document]]
    for _ in range(MAX_JSON_DEPTH + 1):
        children = (child for node in level for child in (node.values() if isinstance(node, dict) else node))
        if not (level := [child for child in children if isinstance(child, (dict, list))]):
            return document
    raise too_deep


def read_document(path: Path, kind: str, newest_version: int) -> dict[str, Any]:
    """Read what `write_document` wrote. The result keeps `format_version`, for migrations."""
    try:
        if (content := read_at_most(path, MAX_DOCUMENT_BYTES)) is None:
            raise FormatError(f"{path}: far too large for an {kind} file. Restore it or make it again.")
        document = parse_json(content.decode("utf-8-sig"), path)
    except OSError as error:
        raise FormatError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except ValueError as error:
        raise FormatError(
            f"{path}: not valid JSON, perhaps cut short. Restore it or make it again."
        ) from error
    if not isinstance(document, dict) or document.get("format") != kind:
        raise FormatError(f"{path}: not an {kind} file. Check the path.")
    version = document.get("format_version")
    if not isinstance(version, int) or version > newest_version:
        raise FormatError(
            f"{path}: format version {version} is newer than this ampfit reads. Upgrade ampfit."
        )
    return document
