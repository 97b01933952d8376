"""What a format is: what its reader and its writer are given, and what they give back."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.knobs import Setting
from ampfit.errors import FormatError
from ampfit.evaluation.metrics import esr
from ampfit.formats.fields import USUAL_SAMPLE_RATE, Fields
from ampfit.formats.listing import Written
from ampfit.models.engine import play
from ampfit.models.family import Weights
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

MAX_ESR = 1e-6


@dataclass(frozen=True)
class ImportJob:
    path: Path
    document: Fields  # the file's JSON; empty for a format that is known by its suffix
    size: float  # from 0 to 1: which member of a container


@dataclass(frozen=True)
class ModelFile:
    """`is_nam` says that its players use NAM's approximate tanh.

    `sizes` counts the models in a container, of which `model` is one.
    """

    model: Model
    is_nam: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict)
    sizes: int = 1

    @property
    def response_place(self) -> str | None:
        """In a network that ampfit exported with an impulse response: "before" or "after" it."""
        place = self.metadata.get("impulse_response")
        return str(place) if place in ("before", "after") else None


@dataclass(frozen=True)
class Trial:
    """A check of a file: played at this `size` and these knob `inputs`, times `gain`, it equals `model`."""

    model: Model
    size: float = 1.0
    inputs: tuple[float, ...] = ()
    gain: float = 1.0


@dataclass(frozen=True)
class ExportJob:
    """Files are written into `folder` under the name `stem`, and players show `title`.

    `audio` is the test audio, and `read_back(path, size)` loads a file as a user would. Of a model's knobs,
    those that are not `fixed` are for the player to move.
    """

    folder: Path
    stem: str
    title: str
    audio: Samples
    read_back: Callable[[Path, float], Model]
    gear: GearSettings = field(default_factory=GearSettings)
    settings: ExportSettings = field(default_factory=ExportSettings)
    validation_esr: float | None = None
    extra_metadata: Mapping[str, Any] = field(default_factory=dict)
    fixed: Setting = field(default_factory=dict)

    def file(self, entry: "ModelFormat") -> str:
        name = self.stem + entry.suffix
        # These two names mark an export's folder and a model's.
        return f"{self.stem}-proteus.json" if name.casefold() in ("export.json", "model.json") else name

    def write_json(self, entry: "ModelFormat", document: Mapping[str, Any], trials: Iterable[Trial]) -> float:
        """Write the file and play it in every trial. Returns the largest ESR against the model."""
        path, differences = self.folder / self.file(entry), []
        path.write_text(json.dumps(document, separators=(",", ":"), allow_nan=False), encoding="ascii")
        for trial in trials:
            read = self.read_back(path, trial.size)
            read = read.at({knob.name: x for knob, x in zip(read.knobs, trial.inputs, strict=True)})
            played = play(read, self.audio, trial.model.sample_rate) * np.float32(trial.gain)
            differences.append(check_same(path.name, play(trial.model, self.audio), played))
        return max(differences)


@dataclass(frozen=True)
class ModelFormat:
    """A file is in this format if it has one of `suffixes`, or else is JSON with the top-level key `marker`.

    `read` raises FormatError, to which `load` adds a JSON file's name. `write` raises UnsupportedModel
    for any model that it cannot hold exactly.
    """

    suffix: str  # of the file that is written
    title: str  # in "Name an ampfit model folder, ... or ..."
    read: Callable[[ImportJob], ModelFile]
    write: Callable[[Model, ExportJob], Written]
    marker: str = ""
    suffixes: tuple[str, ...] = ()


class UnsupportedModel(Exception):
    """The format cannot hold this model exactly. The message says why, and what would make it fit."""


def check_supported(*obstacles: tuple[bool, str, str]) -> None:
    """Each obstacle is (present, cause, setting). All are named, so that one new training is enough."""
    found = [(cause, setting) for present, cause, setting in obstacles if present]
    if found:
        causes = "; ".join(cause for cause, _ in found)
        settings = " ".join(dict.fromkeys(setting for _, setting in found))
        raise UnsupportedModel(f"{causes}. Train with {settings}.")


def host_rate(players: str, sample_rate: int) -> str:
    """For players that do not resample, and so shift the whole tone at another rate than the model's."""
    remedy = f"For the usual {USUAL_SAMPLE_RATE} Hz, train with ingest.sample_rate={USUAL_SAMPLE_RATE}."
    need = f"{players} will not resample: run the host at {sample_rate} Hz."
    return need if sample_rate == USUAL_SAMPLE_RATE else f"{need} {remedy}"


def check_same(file: str, wanted: Samples, played: Samples) -> float:
    """The ESR between the two, if it is small enough."""
    difference = esr(wanted, played)
    if not difference <= MAX_ESR:
        raise FormatError(
            f"{file}: not written, as it differs from the trained model by an ESR of {difference:.2g} "
            f"(the limit is {MAX_ESR:g}). The model may be unstable: train it again with another seed, and "
            "report this if it persists."
        )
    return difference


def widened(spec: RecurrentSpec, weights: Weights, hidden: int) -> dict[str, Samples]:
    """For players that insist on a size: a one-layer network, padded to `hidden` units with idle ones."""
    extra = hidden - spec.hidden

    def rows(name: str) -> Samples:
        gates = weights[name].reshape(-1, spec.hidden, *weights[name].shape[1:])
        padded = np.pad(gates, [(0, extra if axis == 1 else 0) for axis in range(gates.ndim)])
        return padded.reshape(-1, *gates.shape[2:])

    return {
        "0.weight_ih": rows("0.weight_ih"),
        "0.weight_hh": np.pad(rows("0.weight_hh"), [(0, 0), (0, extra)]),
        "0.bias_ih": rows("0.bias_ih"),
        "0.bias_hh": rows("0.bias_hh"),
        "head.weight": np.pad(weights["head.weight"], [(0, 0), (0, extra)]),
        "head.bias": weights["head.bias"],
    }
