"""A run's whole state in one safetensors file, written by rename, under a lock.

Version 1 has no checksum. It calls the state its position, and every error an ESR.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, astuple, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray
from pydantic import TypeAdapter
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ampfit.errors import TrainingError
from ampfit.files import written_aside
from ampfit.training.job import CurvePoint
from ampfit.training.progress import announce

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
    finishing: bool = False
    finished: bool = False
    curve: list[CurvePoint] = field(default_factory=list)


@dataclass(frozen=True)
class Restored:
    state: LoopState
    arrays: Arrays
    verified: bool  # by a checksum


class Checkpoint:
    """With no path, nothing is kept."""

    def __init__(self, path: Path | None, label: str) -> None:
        self._path, self._label = path, label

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

    def restore(self, expected: Arrays, steps: int) -> Restored | None:
        """None unless there is a sound checkpoint, of arrays like `expected` and of at most `steps`."""
        if self._path is None or not self._path.exists():
            return None
        try:
            return _read(self._path, expected, steps)
        except _Unsound as fault:
            self.reject(str(fault))
        except (SafetensorError, OSError, ValueError, KeyError, TypeError):
            self.reject("it cannot be read")
        return None

    def reject(self, why: str) -> None:
        announce(self._label, f"the checkpoint {self._path} is damaged or unusable: {why}; starting again.")


@contextmanager
def locked_checkpoint(folder: Path | None, identity: str, label: str) -> Iterator[Checkpoint]:
    if folder is None:
        yield Checkpoint(None, label)
        return
    path = folder / f"{identity}.safetensors"
    lock = FileLock(path.with_suffix(".lock"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        announce(label, "another process is training this model; waiting for it to end.")
        lock.acquire()
    except OSError as error:
        raise _unwritable(folder, error) from error
    try:
        yield Checkpoint(path, label)
    finally:
        lock.release()


class _Unsound(Exception):
    pass


def _checksum(path: Path, state: str, arrays: Arrays) -> str:
    """Covers the file's name too, which says whose state it is."""
    digest = hashlib.sha256(f"{path.stem} {state}".encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def _read(path: Path, expected: Arrays, steps: int) -> Restored:
    with safe_open(path, "numpy") as file:
        metadata = file.metadata() or {}
        if metadata["format"] != FORMAT or int(metadata["format_version"]) > FORMAT_VERSION:
            raise _Unsound("another version of ampfit wrote it")
        arrays = {name: file.get_tensor(name) for name in expected}
    if any(
        (arrays[name].shape, arrays[name].dtype) != (each.shape, each.dtype)
        for name, each in expected.items()
    ):
        raise _Unsound("it holds another network")
    verified = metadata["format_version"] != "1"
    text = metadata["state"] if verified else metadata["position"].replace('_esr"', '_error"')
    if verified and metadata["checksum"] != _checksum(path, text, arrays):
        raise _Unsound("it does not match its checksum")
    state = TypeAdapter(LoopState).validate_json(text, strict=True)
    if not verified and not (_is_possible(state, steps) and all(map(_could_hold, arrays, arrays.values()))):
        raise _Unsound("it holds values that training never gives")
    return Restored(state, arrays, verified)


def _is_possible(state: LoopState, steps: int) -> bool:
    validated = [point.step for point in state.curve]
    figures = [state.seconds, state.loss_sum, state.validated_at, state.best_error or 0.0]
    return (
        all(0 <= figure < np.inf for figure in figures + [x for point in state.curve for x in astuple(point)])
        and validated == sorted(set(validated))
        and 0 <= state.best_step <= max(validated, default=0) <= state.step <= steps
        and state.step > 0
        and (validated[-1:] == [state.step] if state.finished else state.step < steps)
    )


def _could_hold(name: str, array: NDArray[Any]) -> bool:
    if not np.isfinite(array).all():
        return False
    if name.endswith((".left", ".right")):  # SOAP's bases are orthogonal
        return np.allclose(array.mT @ array, np.eye(array.shape[-1]), atol=0.01)
    return not name.endswith(".square") or bool((array >= 0).all())


def _unwritable(folder: Path, error: OSError) -> TrainingError:
    return TrainingError(
        f"{folder}: cannot write a checkpoint ({error.strerror}). Free some space or fix the folder's "
        "permissions, then run again to resume."
    )
