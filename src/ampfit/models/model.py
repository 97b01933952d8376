"""A model ready to play, and its folder on disk."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from safetensors import SafetensorError
from safetensors.numpy import load_file, save

from ampfit.audio.signal import Samples
from ampfit.config.base import Settings, parse
from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document, written_aside
from ampfit.models.limits import check_playable
from ampfit.models.spec import CompositeSpec, Spec

FORMAT, FORMAT_VERSION = "ampfit-model", 1

Weights = Mapping[str, Samples]


@dataclass(frozen=True)
class Model:
    """Maps dry to wet in the recording's own units: any normalisation is folded into the weights."""

    spec: Spec
    weights: Weights
    sample_rate: int

    @property
    def weight_count(self) -> int:
        return sum(weight.size for weight in self.weights.values())

    def members(self) -> tuple["Model", ...]:
        """The models inside a composite; none for any other kind."""
        specs = self.spec.members if isinstance(self.spec, CompositeSpec) else ()
        return tuple(
            Model(spec, {name: self.weights[f"{index}/{name}"] for name in spec.shapes()}, self.sample_rate)
            for index, spec in enumerate(specs)
        )


def combine(kind: Literal["series", "parallel"], *members: Model) -> Model:
    spec = CompositeSpec(kind=kind, members=tuple(member.spec for member in members))
    weights = {
        f"{i}/{name}": value for i, member in enumerate(members) for name, value in member.weights.items()
    }
    return Model(spec, weights, members[0].sample_rate)


def flatten(spec: Spec, weights: Weights) -> Samples:
    return np.concatenate([weights[name].ravel() for name in spec.shapes()], dtype=np.float32)


def unflatten(spec: Spec, flat: Samples) -> dict[str, Samples]:
    """Named views into `flat`."""
    shapes = spec.shapes()
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    pieces = np.split(flat, ends[:-1])
    return {name: piece.reshape(shape) for (name, shape), piece in zip(shapes.items(), pieces, strict=True)}


class _Description(Settings):
    sample_rate: Annotated[int, Field(ge=1000, le=768000)]
    spec: Spec


def save_model(model: Model, folder: Path) -> None:
    with written_aside(folder / "weights.safetensors") as aside:
        aside.write_bytes(
            save({name: np.ascontiguousarray(w, np.float32) for name, w in model.weights.items()})
        )
    description = _Description(sample_rate=model.sample_rate, spec=model.spec)
    write_document(folder / "model.json", FORMAT, FORMAT_VERSION, description.model_dump(mode="json"))


def load_model(folder: Path, trust_code: bool = False) -> Model:
    document = read_document(folder / "model.json", FORMAT, FORMAT_VERSION)
    try:
        description = parse(
            _Description, {key: document.get(key) for key in _Description.model_fields}, "model.json"
        )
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
    return Model(description.spec, weights, description.sample_rate)
