"""One command at a time in a workspace, be it ampfit's or DVC's.

DVC lets go of its own lock while a stage runs, and no stage lives long enough to hold a file lock for a
whole `dvc repro`. So a note names the owner, and counts for as long as that process is at work.
"""

import atexit
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock

from ampfit.errors import ConfigError
from ampfit.workspace import dvc_locks
from ampfit.workspace.fingerprints import read_note, write_note

_POLL_SECONDS = 0.3


@contextmanager
def exclusive(root: Path) -> Iterator[bool]:
    """Wait until no other command uses the workspace, and keep others out. Yields whether it waited."""
    root, me = root.resolve(), psutil.Process()
    inherited = _owner(root) in (me, *me.parents())
    if other := _claim(root, me):
        print(
            f"Waiting for {_described(other)}, which is using this workspace. Ctrl-C stops.", file=sys.stderr
        )
        while _claim(root, me):
            time.sleep(_POLL_SECONDS)
    try:
        yield other is not None
    finally:
        if not inherited:
            _release(root, me)


def claim_for_dvc(root: Path) -> None:
    """In a stage: make the DVC that started it the owner, or refuse."""
    if not (chain := up_to_dvc()):
        return
    if other := _claim(root, chain[-1], is_dvc=True):
        raise ConfigError(f"{_described(other)} is using this workspace. Wait for it to end, then try again.")
    atexit.unregister(dvc_locks.hold_to_the_end)  # a script may run several stages
    atexit.register(dvc_locks.hold_to_the_end, root)


def up_to_dvc() -> list[psutil.Process]:
    """A stage's ancestors: the shell that DVC started, and DVC itself. None for a script run by hand."""
    chain = []
    with suppress(psutil.Error):
        for ancestor in psutil.Process().parents() if "DVC_STAGE" in os.environ else ():
            chain.append(ancestor)
            if not any(Path(sys.argv[0]).name in word for word in ancestor.cmdline()):
                break
    return chain


def is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _note(root: Path) -> Path:
    return root / ".ampfit" / "owner.json"


def _claim(root: Path, process: psutil.Process, is_dvc: bool = False) -> psutil.Process | None:
    """Returns whoever is in the way."""
    _note(root).parent.mkdir(parents=True, exist_ok=True)
    with FileLock(_note(root).with_suffix(".lock")):
        if owner := _owner(root):
            return None if owner in (process, *process.parents()) else owner
        who = {"pid": process.pid, "started": process.create_time(), "is_dvc": is_dvc}
        write_note(_note(root), who | {"place": _place(root)})
    return None


def _release(root: Path, process: psutil.Process) -> None:
    if _owner(root) == process:
        _note(root).unlink(missing_ok=True)


def _owner(root: Path) -> psutil.Process | None:
    note = read_note(_note(root))
    with suppress(psutil.Error, KeyError, TypeError):
        process = psutil.Process(note["pid"])
        # A copy of a busy workspace is free, and so is one whose owner's number went to a later process.
        if note["place"] == _place(root) and abs(process.create_time() - note["started"]) < 2:
            is_done = note.get("is_dvc") and not dvc_locks.is_at_work(root, process.pid)
            return process if is_alive(process) and not is_done else None
    return None


def _place(root: Path) -> str:
    return ascii(f"{socket.gethostname()}:{root}")


def _described(process: psutil.Process) -> str:
    with suppress(psutil.Error):
        words = process.cmdline()
        for index, word in enumerate(words):
            if (name := Path(word).stem) in ("ampfit", "dvc"):
                return f"`{' '.join([name, *words[index + 1 : index + 2]])}` (process {process.pid})"
    return f"process {process.pid}"
