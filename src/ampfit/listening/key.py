"""The key says what each clip of a package is. It is never replaced, since answers depend on it.

Like every document under listening/, it is typed and versioned.
"""

import json
import os
import re
import secrets
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

from filelock import FileLock
from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, ValidationError, model_serializer

from ampfit.config.survey import Design
from ampfit.errors import FormatError
from ampfit.files import read_document, written_aside

KEYS_FOLDER = Path("listening", "keys")
# It begins with letters, so that spreadsheets keep it as text.
PACKAGE_ID = re.compile(r"(?<![a-z0-9])pk[0-9a-f]{8}(?![a-z0-9])")
_KIND, _VERSION = "ampfit listening key", 2  # version 1 has no knob settings

# A condition is a model's name or one of these, which no model can be called.
REAL = "(real)"
LOW_ANCHOR = "(3.5 kHz anchor)"
MID_ANCHOR = "(7 kHz anchor)"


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
    # A new name survives a power cut only once its folder is flushed. Windows and some shares cannot.
    for folder in (path.parent, path.parent.parent):
        with suppress(OSError), ExitStack() as stack:
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            os.fsync(descriptor)
    return is_new


class Trial(Record):
    id: str
    design: Design
    capture: str
    start_seconds: float  # in the test part
    seconds: float
    clips: dict[str, str]  # code -> condition, for the clips to choose from or to rate
    reference: str | None = None  # the code of MUSHRA's open reference, or of ABX's X
    reference_condition: str = REAL
    setting: str = ""  # of the knobs, in words

    @property
    def codes(self) -> list[str]:
        return [*self.clips, *filter(None, [self.reference])]

    @model_serializer(mode="wrap")
    def _without_an_empty_setting(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        """A package's id hashes its trials. A new id would cut a test off from the answers given so far."""
        return {name: value for name, value in dump(self).items() if value or name != "setting"}


class ModelFacts(Record):
    run_key: str
    metrics: dict[str, float]


class CaptureFacts(Record):
    simulated: bool
    models: dict[str, ModelFacts]


class Key(Record):
    package: str
    captures: dict[str, CaptureFacts]
    page: tuple[Trial, ...]
    forms: tuple[Trial, ...]
    webmushra: tuple[Trial, ...]
    left_out: tuple[str, ...]

    def assignment(self) -> str:
        """All that gives an answer its meaning: what each code is, and of which runs."""
        metrics = {"__all__": {"models": {"__all__": {"metrics"}}}}
        return json.dumps(self.model_dump(exclude={"package": True, "left_out": True, "captures": metrics}))


def workspace_secret(workspace: Path) -> bytes:
    """Random, and made once, so that the same models give the same package here and nowhere else."""
    path = workspace / KEYS_FOLDER / "secret"
    write_once(path, secrets.token_hex(32).encode())
    secret = path.read_bytes().strip()
    if len(secret) < 64:
        raise FormatError(f"{path}: cut short. Delete it: the keys of existing packages do not need it.")
    return secret


def claim_key(key: Key, workspace: Path) -> bool:
    """Store the key. False if its package id already belongs to one that is damaged or has other clips."""
    document = {"format": _KIND, "format_version": _VERSION, **key.model_dump(mode="json")}
    write_once(_key_path(workspace, key.package), json.dumps(document, indent=2).encode())
    try:
        return load_key(workspace, key.package).assignment() == key.assignment()
    except FormatError:
        return False


def load_key(workspace: Path, package: str) -> Key:
    if package not in known_packages(workspace):
        raise FormatError(
            f"no key for package {package!r:.40} in {workspace / KEYS_FOLDER}. Check --workspace, run "
            "`dvc pull`, or copy listening/keys/ from where the package was built."
        )
    return read_record(_key_path(workspace, package), Key, _KIND, _VERSION, "Restore it from a backup.")


def known_packages(workspace: Path) -> list[str]:
    """Newest first."""
    paths = [path for path in (workspace / KEYS_FOLDER).glob("*.json") if PACKAGE_ID.fullmatch(path.stem)]
    return [path.stem for path in sorted(paths, key=lambda path: path.stat().st_mtime, reverse=True)]


def _key_path(workspace: Path, package: str) -> Path:
    return workspace / KEYS_FOLDER / f"{package}.json"
