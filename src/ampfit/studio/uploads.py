"""Files from the browser. The server picks the folder; the browser gives only a name, which is made safe."""

import filecmp
import re
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from itertools import count
from pathlib import Path, PurePosixPath, PureWindowsPath

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool

from ampfit.capture.take_names import printable
from ampfit.config.names import shorten, utf8_bytes
from ampfit.errors import AmpfitError
from ampfit.files import move, remove, temporary_path
from ampfit.serving import body_pieces

MOST_BYTES = 2 * 10**9
_LONGEST_STEM_BYTES = 200
_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\<>:"|?*]')


def safe_name(name: str) -> str:
    """One file's name, which every system takes and none hides."""
    path = PurePosixPath(_UNSAFE.sub("_", printable(name)).strip(". ") or "file")
    stem, suffix = (path.stem, path.suffix) if len(path.suffix) < 9 else (path.name, "")
    name = shorten(stem, _LONGEST_STEM_BYTES, size=utf8_bytes) + suffix
    return f"_{name}" if PureWindowsPath(name).is_reserved() else name


def file_in(folder: Path, name: str) -> Path:
    """One that is there. The name is looked for in a listing, so it can lead nowhere else."""
    for file in folder.glob("*"):
        if file.name == name:
            return file
    raise HTTPException(HTTPStatus.NOT_FOUND, f"{name} is no longer there. Reload the page.")


async def receive(request: Request, folder: Path, name: str, replace: bool = False) -> Path:
    """Stream the body into `folder`. Unless it may `replace`, another file of that name keeps its own."""
    wanted = folder / safe_name(name)
    too_large = f"{wanted.name} is over {MOST_BYTES // 10**9} GB. Export a shorter part of it, or as FLAC."
    with temporary_path(folder) as aside:
        with aside.open("wb") as file:
            async for piece in body_pieces(request, MOST_BYTES, too_large):
                await run_in_threadpool(file.write, piece)
        return move(aside, wanted if replace else await run_in_threadpool(_place_for, aside, wanted))


@contextmanager
def kept_if_good(file: Path) -> Iterator[None]:
    """If the block refuses it, the copy goes, and the message names the file as the user knows it."""
    try:
        yield
    except AmpfitError as error:
        remove(file)
        raise AmpfitError(str(error).replace(str(file), file.name)) from None


def _place_for(new: Path, wanted: Path) -> Path:
    places = (wanted.with_stem(f"{wanted.stem} {n}") if n > 1 else wanted for n in count(1))
    return next(path for path in places if not path.exists() or filecmp.cmp(path, new, shallow=False))
