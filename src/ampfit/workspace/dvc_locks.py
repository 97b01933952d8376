"""DVC's own two locks, seen from outside.

A `dvc repro` holds .dvc/tmp/lock, except while a stage runs: then .dvc/tmp/rwlock lists it. After the stage
it takes the first back, and fails if that takes 3 s, as when a second `dvc` is reading the graph.
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

PATIENCE_SECONDS = 60
POLL_SECONDS = 0.1


def is_at_work(root: Path, pid: int) -> bool:
    """Whether the DVC in this process may still be reproducing. In a notebook, the process outlives that."""
    with held(root, seconds=0) as is_free:
        if not is_free:
            return True
        try:
            stages = json.loads((_folder(root) / "rwlock").read_bytes())
            readers = (reader for each in stages.get("read", {}).values() for reader in each)
            return any(user["pid"] == pid for user in (*stages.get("write", {}).values(), *readers))
        except (OSError, ValueError, AttributeError, KeyError, TypeError):
            return False


@contextmanager
def held(root: Path, seconds: float = PATIENCE_SECONDS) -> Iterator[bool]:
    """Keep every DVC from rewriting its files. Yields False if one would not let go."""
    with ExitStack() as closing:
        yield _take(root, seconds, closing)


def hold_to_the_end(root: Path) -> None:
    """As a stage exits: the system frees the lock at the moment when the stage's DVC wants it back."""
    _take(root, PATIENCE_SECONDS, ExitStack())


def _folder(root: Path) -> Path:
    top = next((folder for folder in (root, *root.parents) if (folder / ".dvc").is_dir()), root)
    return top / ".dvc" / "tmp"


def _take(root: Path, seconds: float, closing: ExitStack) -> bool:
    deadline = time.monotonic() + seconds
    while True:
        try:
            descriptor = os.open(_folder(root) / "lock", os.O_RDWR)
        except OSError:  # no DVC has run here, or none could
            return True
        if _locks(descriptor):
            closing.callback(os.close, descriptor)
            return True
        os.close(descriptor)
        if time.monotonic() >= deadline:
            return False
        time.sleep(POLL_SECONDS)


def _locks(descriptor: int) -> bool:
    """As DVC does. Its own class is slow to import, and lets go before Python has finished exiting."""
    if os.fstat(descriptor).st_nlink > 1:  # held under core.hardlink_lock
        return False
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
