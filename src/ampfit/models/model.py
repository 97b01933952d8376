"""A model ready to play, and its folder on disk."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
from platformdirs import user_data_path
from pydantic import Field
from safetensors import SafetensorError
from safetensors.numpy import load_file, save

from ampfit.audio.signal import Samples
from ampfit.config.base import Settings, parse
from ampfit.config.knobs import Knob, checked_setting
from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document, write_text, written_aside
from ampfit.models.family import AnySpec, Spec, Weights, check_playable

# Each version has only added to the one before, so an older document is a valid one of today.
FORMAT, FORMAT_VERSION = "ampfit-model", 3


class Match(Settings):
    """How a model from elsewhere differs from a capture. Playing undoes the delay, but not the rest.

    It is `delay_seconds` late and `level_db` louder. In time, and times `gain`, it scores `esr` on the
    training part.
    """

    delay_seconds: Annotated[float, Field(ge=-2, le=2)] = 0.0
    gain: float = 1.0
    level_db: float = 0.0
    esr: float = 0.0

    def delay_samples(self, sample_rate: int) -> float:
        return round(self.delay_seconds * sample_rate, 6)  # so that whole samples stay whole


@dataclass(frozen=True)
class Model:
    """Maps dry to wet in the recording's own units: any normalisation is folded into the weights."""

    spec: Spec
    weights: Weights = field(repr=False)
    sample_rate: int
    match: Match | None = None

    @property
    def weight_count(self) -> int:
        return sum(weight.size for weight in self.weights.values())

    @property
    def knobs(self) -> tuple[Knob, ...]:
        return self.spec.controls()

    def at(self, setting: Mapping[str, object] | None) -> "Model":
        """Its snapshot: the model without knobs that sounds as this one does at `setting`."""
        checked = checked_setting(self.knobs, setting)
        if not self.knobs:
            return self
        return Model(*self.spec.at(self.weights, checked, self.sample_rate), self.sample_rate, self.match)

    def members(self) -> tuple["Model", ...]:
        """The models inside a composite; none for any other kind."""
        return tuple(Model(*member, self.sample_rate) for member in self.spec.split(self.weights))


def flatten(spec: Spec, weights: Weights) -> Samples:
    return np.concatenate([weights[name].ravel() for name in spec.shapes()], dtype=np.float32)


def unflatten(spec: Spec, flat: Samples) -> dict[str, Samples]:
    """Named views into `flat`, or into rows of flat weights."""
    shapes = spec.shapes()
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    pieces = np.split(flat, ends[:-1], axis=-1)
    return {
        name: piece.reshape(flat.shape[:-1] + shape)
        for (name, shape), piece in zip(shapes.items(), pieces, strict=True)
    }


class _Description(Settings):
    sample_rate: Annotated[int, Field(ge=1000, le=768000)]
    spec: AnySpec
    match: Match | None = None


def save_model(model: Model, folder: Path) -> None:
    weights = {name: np.asarray(each, np.float32, order="C") for name, each in model.weights.items()}
    with written_aside(folder / "weights.safetensors") as aside:
        aside.write_bytes(save(weights))
    description = _Description(sample_rate=model.sample_rate, spec=model.spec, match=model.match)
    write_document(folder / "model.json", FORMAT, FORMAT_VERSION, description.model_dump(mode="json"))


def load_model(folder: Path, trust_code: bool = False) -> Model:
    """A model that holds code is refused, unless `trust_code` or this user has trained with that code."""
    document = read_document(folder / "model.json", FORMAT, FORMAT_VERSION)
    fields = {key: document.get(key) for key in _Description.model_fields}
    try:
        description = parse(_Description, fields, "model.json")
        weights = load_file(folder / "weights.safetensors")
    except (ConfigError, OSError, SafetensorError) as error:
        raise FormatError(
            f"{folder}: the model is damaged ({error}). Restore it, or train it again."
        ) from error
    try:
        check_playable(description.spec)
    except FormatError as error:
        raise FormatError(f"{folder}: {error}") from None
    if not all(weight.dtype == np.float32 and np.isfinite(weight).all() for weight in weights.values()):
        raise FormatError(f"{folder}: the weights are not finite 32-bit numbers. Restore it, or train again.")
    if {name: weight.shape for name, weight in weights.items()} != description.spec.shapes():
        raise FormatError(f"{folder}: the weights do not fit model.json. Restore both files, or train again.")
    for part in description.spec.walk():
        if part.code() and not (trust_code or os.path.exists(_trust_mark(part))):  # noqa: PTH110 (never raises)
            raise UntrustedCode(folder, str(part.code()))
    return Model(description.spec, weights, description.sample_rate, description.match)


class UntrustedCode(FormatError):
    def __init__(
        self, folder: Path, code: str, how: str = "--trust-code (in Python, trust_code=True)"
    ) -> None:
        super().__init__(
            f"{folder}: this model would run Python code that you have not trained with on this machine: "
            f"{code}. It could do whatever you can. Read it in model.json and, if you trust it, add {how}."
        )
        self.folder, self.code = folder, code


def remember_code(model: Model) -> None:
    """Note that this user has trained with the model's code, so that it loads without `trust_code`."""
    for part in model.spec.walk():
        if part.code():
            with suppress(OSError):  # with no home folder, the user must pass trust_code each time
                write_text(_trust_mark(part), f"{part.code()}\n")


def _trust_mark(spec: Spec) -> Path:
    """Outside every workspace, since whatever is inside one may have been downloaded with it."""
    return user_data_path("ampfit", appauthor=False) / "trusted-code" / spec.code_digest()
