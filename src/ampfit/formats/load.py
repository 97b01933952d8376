"""Reading any model file. They are all data: nothing in them is executed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.files import parse_json, read_at_most
from ampfit.formats.fields import Fields
from ampfit.formats.impulse_response import read_impulse_response
from ampfit.formats.nam import read_nam
from ampfit.formats.proteus import read_proteus
from ampfit.formats.rtneural import read_rtneural
from ampfit.models.engine import play
from ampfit.models.model import FORMAT, Model, load_model

MAX_FILE_BYTES = 100_000_000
AUDIO_SUFFIXES = (".wav", ".wave", ".aif", ".aiff", ".flac", ".caf", ".w64")
KINDS = "an ampfit model folder, a .nam file, RTNeural or Proteus JSON, or an impulse response"


@dataclass(frozen=True)
class ModelFile:
    """`is_nam` says that its players use NAM's approximate tanh.

    `response_place` is "before" or "after" in a network that ampfit exported with an impulse response.
    `sizes` counts the models in a container, of which `model` is one.
    """

    model: Model
    is_nam: bool = False
    response_place: str | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    sizes: int = 1


def load_any(path: Path, size: float = 1.0) -> Model:
    """`size`, from 0 to 1, picks the member of a `.nam` container: by default the largest."""
    return open_model_file(path, size).model


def open_model_file(path: Path, size: float = 1.0) -> ModelFile:
    if path.is_dir():
        return ModelFile(_load_folder(path))
    if path.suffix.lower() in AUDIO_SUFFIXES:
        return ModelFile(read_impulse_response(path))
    if path.name == "weights.safetensors":
        return ModelFile(load_model(path.parent))
    document = _read_json(path)
    if document.get("format") == FORMAT:
        return ModelFile(load_model(path.parent))
    try:
        return _read_foreign(document, size)
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None


def play_file(path: Path, dry: Samples, sample_rate: int) -> Samples:
    """What a `model` link in a chain of effects does: the sound of `ampfit render`."""
    file = open_model_file(path)
    return play(file.model, dry, sample_rate, file.is_nam)


def _load_folder(folder: Path) -> Model:
    if not (folder / "model.json").is_file():
        raise FormatError(f"{folder}: this folder has no model.json. Name {KINDS}.")
    return load_model(folder)


def _read_foreign(document: dict[str, Any], size: float) -> ModelFile:
    fields, metadata = Fields(document, "file"), document.get("metadata")
    metadata = metadata if isinstance(metadata, dict) else {}
    place = metadata.get("impulse_response")
    place = place if place in ("before", "after") else None
    if "architecture" in fields:
        model, packed = read_nam(fields, size), fields.get("architecture") == "SlimmableContainer"
        sizes = len(fields.section("config").items("submodels")) if packed else 1
        return ModelFile(model, True, place, metadata, sizes)
    if "in_shape" in fields:
        return ModelFile(read_rtneural(fields), False, place, metadata)
    if "model_data" in fields:
        return ModelFile(read_proteus(fields))
    raise FormatError(f"is JSON, but not a model. Name {KINDS}.")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        data = read_at_most(path, MAX_FILE_BYTES)
    except OSError as error:
        raise FormatError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if data is None:
        raise FormatError(
            f"{path}: is over {MAX_FILE_BYTES // 10**6} MB, far more than any model. Name {KINDS}."
        )
    # Only names and notes can be outside ASCII, so a legacy code page does not change the sound.
    text = data.decode(json.detect_encoding(data), errors="replace")
    if not text.lstrip().startswith("{"):
        raise FormatError(f"{path}: is {'not a model' if text.strip() else 'empty'}. Name {KINDS}.")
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
