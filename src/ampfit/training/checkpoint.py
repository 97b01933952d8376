"""A run's whole state in one safetensors file, written by rename, under a lock."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ampfit.errors import TrainingError
from ampfit.files import written_aside
from ampfit.training.job import CurvePoint
from ampfit.training.optimizers import Arrays
from ampfit.training.problem import Problem
from ampfit.training.progress import announce

FORMAT, FORMAT_VERSION = "ampfit-checkpoint", 1


@dataclass
class Position:
    """Everything about a run that is not an array."""

    step: int = 0
    seconds: float = 0.0
    loss_sum: float = 0.0  # since the last validation
    validated_at: float = 0.0  # the run's progress at the last validation
    best_esr: float | None = None
    best_step: int = 0
    finishing: bool = False
    finished: bool = False
    curve: list[CurvePoint] = field(default_factory=list)


class Checkpoint:
    """With no path, nothing is kept."""

    def __init__(self, path: Path | None, label: str) -> None:
        self._path, self._label = path, label

    def save(self, position: Position, arrays: Arrays) -> None:
        if self._path is None:
            return
        metadata = {
            "format": FORMAT,
            "format_version": str(FORMAT_VERSION),
            "position": json.dumps(asdict(position)),
        }
        try:
            with written_aside(self._path) as aside:
                aside.write_bytes(save(arrays, metadata))
        except OSError as error:
            raise _unwritable(self._path.parent, error) from error

    def restore(self, arrays: Arrays) -> Position:
        """Fill `arrays` in place. Without a usable checkpoint they stay as they are, at step 0."""
        if self._path is None or not self._path.exists():
            return Position()
        try:
            position, stored = _read(self._path, arrays)
        except (SafetensorError, OSError, ValueError, KeyError, TypeError) as error:
            announce(self._label, f"cannot resume from {self._path} ({error}); starting again.")
            return Position()
        for name, array in arrays.items():
            array[...] = stored[name]
        return position


@contextmanager
def locked_checkpoint(folder: Path | None, problem: Problem, label: str) -> Iterator[Checkpoint]:
    if folder is None:
        yield Checkpoint(None, label)
        return
    path = folder / f"{_fingerprint(problem)}.safetensors"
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


def _fingerprint(problem: Problem) -> str:
    """Differs for another network, recipe or audio, so that a run resumes only from its own state."""
    lengths = [len(segment.wet) for segment in problem.parts.train]
    described = (problem.spec, problem.recipe, problem.levels, lengths, problem.parts.sample_rate)
    digest = hashlib.sha256(repr(described).encode())
    for array in (problem.first_weights, problem.emphasis):
        digest.update(b"" if array is None else array.tobytes())
    return digest.hexdigest()[:16]


def _read(path: Path, expected: Arrays) -> tuple[Position, Arrays]:
    with safe_open(path, "numpy") as file:
        metadata = file.metadata() or {}
        if (metadata.get("format"), metadata.get("format_version")) != (FORMAT, str(FORMAT_VERSION)):
            raise ValueError("another version of ampfit wrote it")
        stored = {name: file.get_tensor(name) for name in expected}
    if any(stored[name].shape != array.shape for name, array in expected.items()):
        raise ValueError("it holds another network")
    fields = json.loads(metadata["position"])
    return Position(**fields | {"curve": [CurvePoint(*point.values()) for point in fields["curve"]]}), stored


def _unwritable(folder: Path, error: OSError) -> TrainingError:
    return TrainingError(
        f"{folder}: cannot write a checkpoint ({error.strerror}). Free some space or fix the folder's "
        "permissions, then run again to resume."
    )
