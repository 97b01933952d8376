"""A run's whole state in one safetensors file, written by rename, under a lock."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from numpy.typing import NDArray
from pydantic import TypeAdapter
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ampfit.errors import TrainingError
from ampfit.files import written_aside
from ampfit.training.job import CurvePoint, Job

FORMAT, FORMAT_VERSION = "ampfit-checkpoint", 2

Arrays = dict[str, NDArray[Any]]


@dataclass
class LoopState:
    """Everything about a run that is not an array."""

    step: int = 0
    seconds: float = 0.0
    loss_sum: float = 0.0  # since the last validation
    validated_at: float = 0.0  # the run's progress at the last validation
    best_error: float | None = None
    best_step: int = 0
    keeps_last: bool = False  # the last weights, which have learnt from the validation part, beat the best
    finishing: bool = False
    finished: bool = False
    curve: list[CurvePoint] = field(default_factory=list)


class Checkpoint:
    """With no path, nothing is kept."""

    def __init__(self, path: Path | None, job: Job) -> None:
        self._path, self._job = path, job

    def save(self, state: LoopState, arrays: Arrays) -> None:
        if self._path is None:
            return
        text = json.dumps(asdict(state))
        metadata = {"format": FORMAT, "format_version": str(FORMAT_VERSION), "state": text}
        try:
            with written_aside(self._path) as aside:
                aside.write_bytes(save(arrays, metadata | {"checksum": _checksum(self._path, text, arrays)}))
        except OSError as error:
            raise _unwritable(self._path.parent, error) from error

    def restore(self, expected: Arrays) -> tuple[LoopState, Arrays] | None:
        """None unless there is a sound checkpoint, of arrays like `expected`."""
        if self._path is None or not self._path.exists():
            return None
        with suppress(SafetensorError, OSError, ValueError, KeyError, TypeError):
            return _read(self._path, expected)
        self._job.say(f"the checkpoint {self._path} is damaged, or of another version; starting again.")
        return None


@contextmanager
def locked_checkpoint(job: Job, identity: str) -> Iterator[Checkpoint]:
    if job.checkpoint_dir is None:
        yield Checkpoint(None, job)
        return
    path = job.checkpoint_dir / f"{identity}.safetensors"
    lock = FileLock(path.with_suffix(".lock"))

    def acquired(seconds: float) -> bool:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=seconds)
        except Timeout:
            return False
        except OSError as error:
            raise _unwritable(path.parent, error) from error
        return True

    if not acquired(0):
        job.say("another process is training this model; waiting for it to end.")
        while not acquired(0.2):
            job.advance(0)  # lets the caller stop the wait
    try:
        yield Checkpoint(path, job)
    finally:
        lock.release()


def _checksum(path: Path, state: str, arrays: Arrays) -> str:
    """Covers the file's name too, so that another run's checkpoint is not resumed under this name."""
    digest = hashlib.sha256(f"{path.stem} {state}".encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def _read(path: Path, expected: Arrays) -> tuple[LoopState, Arrays]:
    with safe_open(path, "numpy") as file:
        metadata, arrays = file.metadata() or {}, {name: file.get_tensor(name) for name in expected}
    if (
        (metadata["format"], metadata["format_version"]) != (FORMAT, str(FORMAT_VERSION))
        or any((arrays[name].shape, arrays[name].dtype) != (a.shape, a.dtype) for name, a in expected.items())
        or metadata["checksum"] != _checksum(path, metadata["state"], arrays)
    ):
        raise ValueError("not this run's checkpoint")
    return TypeAdapter(LoopState).validate_json(metadata["state"], strict=True), arrays


def _unwritable(folder: Path, error: OSError) -> TrainingError:
    return TrainingError(
        f"{folder}: cannot write a checkpoint ({error.strerror}). Free some space or fix the folder's "
        "permissions, then run again to resume."
    )
