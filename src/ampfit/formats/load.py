"""Reading any model file. Nothing in one is executed, except a custom model's code with `trust_code`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ampfit.audio.files import is_audio
from ampfit.audio.signal import Samples
from ampfit.config.knobs import Setting, checked_setting
from ampfit.errors import ConfigError, FormatError
from ampfit.files import parse_json, read_at_most, reading
from ampfit.formats import impulse_response, nam, proteus, rtneural
from ampfit.formats.base import ImportJob, ModelFile
from ampfit.formats.fields import Fields
from ampfit.formats.foreign import recognised
from ampfit.models.container import sizes_in
from ampfit.models.engine import play
from ampfit.models.model import FORMAT, Model, load_model

# A new format is a module with a `FORMAT`, and an entry here.
FORMATS = (nam.FORMAT, rtneural.FORMAT, proteus.FORMAT, impulse_response.FORMAT)
MAX_FILE_BYTES = 100_000_000
_TITLES = [entry.title for entry in FORMATS]
KINDS = f"an ampfit model folder, {', '.join(_TITLES[:-1])}, or {_TITLES[-1]}"


def load_any(path: Path, size: float = 1.0, trust_code: bool = False) -> Model:
    """`size`, from 0 to 1, picks the member of a container: by default the largest."""
    return open_model_file(path, size, trust_code).model


def open_model_file(path: Path, size: float = 1.0, trust_code: bool = False) -> ModelFile:
    if path.is_dir():
        return _at_size(load_folder(path, trust_code), size)
    for entry in FORMATS:
        if path.suffix.lower() in entry.suffixes or (".wav" in entry.suffixes and _is_unnamed_audio(path)):
            return entry.read(ImportJob(path, Fields({}, "file"), size))
    if path.name == "weights.safetensors":
        return _at_size(load_model(path.parent, trust_code), size)
    document = Fields(read_json(path), "file")
    if document.values.get("format") == FORMAT:
        return _at_size(load_model(path.parent, trust_code), size)
    for entry in FORMATS:
        if entry.marker and entry.marker in document:
            try:
                return entry.read(ImportJob(path, document, size))
            except FormatError as error:
                raise FormatError(f"{path}: {error}") from None
    raise _refusal(path, "JSON, but not a model", document=document.values)


def _is_unnamed_audio(path: Path) -> bool:
    """An impulse response under any other extension. A pipe can be read only once, so it is not tried."""
    return path.suffix.lower() not in (".nam", ".aidax", ".json") and path.is_file() and is_audio(path)


def _refusal(path: Path, otherwise: str, start: bytes = b"", document: Mapping[str, Any] = {}) -> FormatError:
    return FormatError(f"{path}: is {recognised(path, start, document) or f'{otherwise}. Name {KINDS}'}.")


def play_file(
    path: Path, dry: Samples, sample_rate: int, knobs: Setting | None = None, trust_code: bool = False
) -> Samples:
    """What a `model` link in a chain of effects does: the sound of `ampfit render`."""
    file = open_model_file(path, trust_code=trust_code)
    try:
        how = "under the link's `knobs`; in `ampfit effect`, as knobs.NAME=VALUE"
        model = file.model.at(checked_setting(file.model.knobs, knobs, how=how))
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    return play(model, dry, sample_rate, file.is_nam)


def _at_size(model: Model, size: float) -> ModelFile:
    sizes = sizes_in(model)
    return ModelFile(sizes[min(int(size * len(sizes)), len(sizes) - 1)], sizes=len(sizes))


def load_folder(folder: Path, trust_code: bool) -> Model:
    if (folder / "model" / "model.json").is_file():  # a run's folder, in earlier/ or sweeps/
        folder = folder / "model"
    if not (folder / "model.json").is_file():
        raise FormatError(f"{folder}: this folder has no model.json. Name {KINDS}.")
    return load_model(folder, trust_code)


def read_json(path: Path) -> dict[str, Any]:
    with reading(path, FormatError):
        data = read_at_most(path, MAX_FILE_BYTES)
    if data is None:
        raise _refusal(path, f"over {MAX_FILE_BYTES // 10**6} MB, far more than any model")
    # Only names and notes can be outside ASCII, so a legacy code page does not change the sound.
    text = data.decode("utf-8-sig", errors="replace")
    if not text.lstrip().startswith("{"):
        raise _refusal(path, "not a model in UTF-8" if text.strip() else "empty", data[:256])
    try:
        document: dict[str, Any] = parse_json(text, path)
    except ValueError as error:
        where = (
            f" at line {error.lineno}, column {error.colno}"
            if isinstance(error, json.JSONDecodeError)
            else ""
        )
        raise FormatError(
            f"{path}: is not valid JSON{where}: cut off, perhaps, or edited. Download or export it again."
        ) from error
    return document
