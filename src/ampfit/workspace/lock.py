"""One command at a time in a workspace, be it ampfit's or DVC's."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from ampfit.errors import ConfigError
from ampfit.progress import OnProgress, Progress, ignore

WAITING = "waiting"  # the code of the message that another command has the workspace
_POLL_SECONDS = 0.3
_STAGE_WAIT_SECONDS = 3  # a command that is waiting for DVC takes the lock only for a moment


@contextmanager
def exclusive(root: Path, on_progress: OnProgress = ignore) -> Iterator[bool]:
    """Wait until no other command uses the workspace, and keep others out. Yields whether it waited."""
    lock, has_waited = _lock(root), False
    while True:
        with suppress(Timeout):
            lock.acquire(timeout=0)
            if lock.lock_counter > 1 or not is_dvc_running(root):
                break
            lock.release()
        if not has_waited:
            message = "Waiting for another ampfit or DVC command that is using this workspace. Ctrl-C stops."
            on_progress(Progress("", message, WAITING, is_warning=True))
        has_waited = True
        time.sleep(_POLL_SECONDS)
    try:
        yield has_waited
    finally:
        lock.release()


@contextmanager
def for_stage(root: Path) -> Iterator[None]:
    """A stage of `dvc repro` cannot wait: the other command would in turn wait for that DVC to end."""
    lock = _lock(root)
    try:
        lock.acquire(timeout=_STAGE_WAIT_SECONDS)
    except Timeout:
        raise ConfigError("Another command is using this workspace. Try again when it has ended.") from None
    try:
        yield
    finally:
        lock.release()


def is_dvc_running(root: Path) -> bool:
    """DVC holds .dvc/tmp/lock, except during a stage. The DVC that started this process does not count."""
    folder = root / ".dvc" / "tmp"
    if not folder.is_dir():
        return False
    try:
        with FileLock(folder / "lock", timeout=0):
            return bool(set(dvc_processes(root)) - set(psutil.Process().parents()))
    except Timeout:
        return True


def dvc_processes(root: Path) -> list[psutil.Process]:
    """Those that are running a stage. DVC lists them in .dvc/tmp/rwlock, and a killed one stays there."""
    processes = []
    with suppress(OSError, ValueError):
        paths = json.loads((root / ".dvc" / "tmp" / "rwlock").read_bytes())
        readers = [reader for each in paths.get("read", {}).values() for reader in each]
        for pid in {user["pid"] for user in (*paths.get("write", {}).values(), *readers)}:
            with suppress(psutil.Error):
                processes.append(psutil.Process(pid))
    return list(filter(is_alive, processes))


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _lock(root: Path) -> FileLock:
    return FileLock(root.resolve() / ".ampfit" / "lock", is_singleton=True)
