"""Typed, versioned documents under listening/, and writing that never replaces a file."""

import os
from pathlib import Path
from typing import TypeVar

from filelock import FileLock
from pydantic import BaseModel, ConfigDict, ValidationError

from ampfit.errors import FormatError
from ampfit.files import read_document, written_aside


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


R = TypeVar("R", bound=Record)


def read_record(path: Path, shape: type[R], kind: str, newest_version: int, remedy: str) -> R:
    try:
        return shape.model_validate(read_document(path, kind, newest_version))
    except ValidationError as error:
        raise FormatError(f"{path}: damaged ({first_problem(error)}). {remedy}") from None


def first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    return f"{'.'.join(map(str, problem['loc'])):.80}: {problem['msg']}".removeprefix(": ")


def write_once(path: Path, content: bytes) -> bool:
    """Put `content` on the disk unless `path` exists. Returns whether it wrote."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.parent / ".lock"):
        is_new = not path.exists()
        if is_new:
            with written_aside(path) as aside:
                aside.write_bytes(content)
    for folder in (path.parent, path.parent.parent):
        _flush_folder(folder)
    return is_new


def _flush_folder(folder: Path) -> None:
    """A new name survives a power cut only once its folder is flushed. Windows and some shares cannot."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError:
        return
    try:
        os.fsync(descriptor)
    except OSError:
        pass
    finally:
        os.close(descriptor)
