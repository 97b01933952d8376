"""Writing that never leaves half a file, reading within limits, and JSON documents with a format version."""

import filecmp
import itertools
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock

from ampfit.errors import AmpfitError, FormatError

MAX_DOCUMENT_BYTES = 32_000_000
MAX_JSON_DEPTH = 64
_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 2)
_TEMPORARY_NAME = re.compile(r"\.([0-9a-f]{8})\.(?:part(?:\.[^.]*)?|lock\.part)")
_NOT_LOCKED = (OSError, NotImplementedError)  # filelock's Timeout is an OSError
_LITTER = re.compile(r"(?i:\.DS_Store|(eh)?Thumbs\.db|desktop\.ini)|Icon\r|(\._|~\$|\.~lock\.).*")
_SYSTEM_FILES = re.compile(
    r"\.[a-z_][a-z\d_-]*"  # a tool's own, such as .git or .localized
    r"|\.(Trash|Spotlight-V|TemporaryItems|Apple|DocumentRevisions|trashed-|syncthing\.|nfs\d).*"
    r"|__MACOSX|@eaDir|\$RECYCLE\.BIN|System Volume Information|lost\+found"
    r"|\.[\da-f]{8}\.part(\..*)?"  # from `written_aside`
)

T = TypeVar("T")


def is_litter(file: Path) -> bool:
    """What a file browser or an office program leaves in a folder that it has shown."""
    return bool(_LITTER.fullmatch(file.name))


def is_system_file(path: Path) -> bool:
    """A file or folder that the user did not put there. A title such as '...And Justice' is not one."""
    return is_litter(path) or bool(_SYSTEM_FILES.fullmatch(path.name))


def move(source: Path, target: Path) -> Path:
    """Rename a file or a folder on one disk, in the place of any file that is there."""
    return _retried(lambda: source.replace(target))


def remove(path: Path) -> None:
    """A file or a folder, if it is there. Windows will not delete what is read-only, as DVC's outputs are."""
    if os.name == "nt":
        for file in filter(Path.is_file, [path, *path.rglob("*")]):
            file.chmod(0o666)
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _retried(action: Callable[[], T]) -> T:
    """On a Windows disk, a virus scanner or the indexer holds a new file for a moment."""
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            return action()
        time.sleep(seconds)
    return action()


@contextmanager
def written_aside(path: Path) -> Iterator[Path]:
    """Yield a sibling path with the same suffix, which replaces `path` only if the block succeeds."""
    with temporary_path(path.parent, path.suffix) as aside:
        yield aside
        with _retried(lambda: aside.open("rb+")) as file:
            os.fsync(file.fileno())
        move(aside, path)


@contextmanager
def temporary_path(folder: Path, suffix: str = "") -> Iterator[Path]:
    """Yield an unused hidden name in `folder`. A file or a folder of that name is removed afterwards.

    The name is locked meanwhile. So if this process is killed, the next one to write in `folder` can tell
    that it is abandoned, and removes it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(folder)
    token = secrets.token_hex(4)
    path = folder / f".{token}.part{suffix}"
    with ExitStack() as stack:
        with suppress(*_NOT_LOCKED):  # on a disk without locks, no other process can take the lock either
            stack.enter_context(_locked(folder, token, timeout=1))
        stack.callback(_remove, path)
        yield path


def _remove_abandoned(folder: Path) -> bool:
    """Remove what killed processes left under temporary names. Returns whether there was any."""
    found = False
    with suppress(OSError):  # it cannot be listed
        for match in filter(None, map(_TEMPORARY_NAME.fullmatch, os.listdir(folder))):  # noqa: PTH208
            with suppress(*_NOT_LOCKED), _locked(folder, match[1], timeout=0):
                _remove(folder / match[0])
                found = True
    return found


@contextmanager
def _locked(folder: Path, token: str, timeout: float) -> Iterator[None]:
    lock_file = folder / f".{token}.lock.part"
    with FileLock(lock_file, timeout):
        try:
            yield
        finally:
            _remove(lock_file)  # Windows refuses this, and there filelock removes it


def _remove(path: Path) -> None:
    """For cleaning up. It never raises, which would hide the error that is being cleaned up after."""
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


@contextmanager
def kept_if_replaced(files: Sequence[Path], backups: Path, on_kept: Callable[[Path], None]) -> Iterator[None]:
    """If the block changes or removes any of `files`, keep the old ones together in a new numbered folder.

    That folder is in `backups`, which must be beside the files, and `on_kept` gets its path.
    """
    for copies in list(backups.glob("[0-9]*/")):
        if _remove_abandoned(copies):  # a process was killed before it could compare them
            _keep_if_changed(copies, on_kept)
    if not files:
        yield
        return
    copies = next(path for n in itertools.count(1) if not os.path.lexists(path := backups / str(n)))
    try:
        with temporary_path(copies):  # its lock marks the copies as not yet compared
            for file in files:
                with written_aside(copies / file.name) as aside:
                    shutil.copyfile(file, aside)
            yield
    finally:
        _keep_if_changed(copies, on_kept)


def _keep_if_changed(copies: Path, on_kept: Callable[[Path], None]) -> None:
    backups, names = copies.parent, [copy.name for copy in copies.glob("*")]
    if len(filecmp.cmpfiles(copies, backups.parent, names, shallow=False)[0]) < len(names):
        return on_kept(copies)
    _remove(copies)
    with suppress(OSError):  # it holds others
        backups.rmdir()


def files_below(folder: Path) -> list[Path]:
    """The readable files of `walk`. Given a file, that file."""
    return [file for file in (folder, *walk(folder)) if file.is_file() and os.access(file, os.R_OK)]


def walk(folder: Path) -> Iterator[Path]:
    """Every file but the system's own, at any depth and through links."""
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        is_new = (real := os.path.realpath(parent)) not in seen  # a link may lead back up
        seen.add(real)
        folders[:] = sorted(name for name in folders if is_new and not is_system_file(Path(name)))
        yield from (Path(parent, name) for name in sorted(names) if is_new and not is_system_file(Path(name)))


def write_text(path: Path, text: str) -> None:
    with written_aside(path) as aside:
        aside.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, value: object) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_document(path: Path, kind: str, version: int, body: Mapping[str, Any]) -> None:
    write_json(path, {"format": kind, "format_version": version, **body})


@contextmanager
def reading(path: Path, kind: type[AmpfitError]) -> Iterator[None]:
    """Turn the system's failure to read `path` into an error of this kind."""
    try:
        yield
    except OSError as error:
        raise kind(f"{path}: cannot be read ({error.strerror}). Check the path.") from error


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
    with reading(path, FormatError):
        content = read_at_most(path, MAX_DOCUMENT_BYTES)
    if content is None:
        raise FormatError(f"{path}: far too large for an {kind} file. Restore it or make it again.")
    try:
        document = parse_json(content.decode("utf-8-sig"), path)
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
