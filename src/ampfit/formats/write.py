"""Export a model to every format that holds it exactly, and say why not to the others."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.files import write_audio
from ampfit.audio.signal import Samples
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.errors import FormatError
from ampfit.evaluation.metrics import esr
from ampfit.files import read_document, write_document, written_aside
from ampfit.formats.base import Misfit
from ampfit.formats.chain import as_chain
from ampfit.formats.impulse_response import at_length, at_rate
from ampfit.formats.load import load_any
from ampfit.formats.metadata import aidax_metadata, loudness_signal, nam_metadata
from ampfit.formats.nam import container_document, nam_document, nam_players
from ampfit.formats.proteus import proteus_document
from ampfit.formats.rtneural import rtneural_document, rtneural_players
from ampfit.models.engine import play
from ampfit.models.linear import linear_model
from ampfit.models.model import Model

FORMAT, FORMAT_VERSION = "ampfit-export", 1

MAX_ESR = 1e-6
TEST_SECONDS = 4

PLAYERS = "impulse-response pedals and convolution plugins"
NAM_PLUGIN_TAPS = 8192

Hear = Callable[[Model], Samples]  # the whole model's answer to the test audio, with this filter in its place

NAM, AIDAX, PROTEUS, IR = FILE_NAMES = ("model.nam", "model.aidax", "proteus.json", "ir.wav")
HYBRID_KEYS = "(In a hybrid, the network's keys are under model.network.)"


@dataclass(frozen=True)
class Written:
    """`esr_vs_model` is measured on the file as read back. `exact` is false only where `note` says why."""

    file: str
    players: str
    esr_vs_model: float
    exact: bool = True
    note: str = ""


@dataclass(frozen=True)
class Skipped:
    file: str
    reason: str


@dataclass(frozen=True)
class ExportResult:
    files: tuple[Written, ...]
    skipped: tuple[Skipped, ...]

    def lines(self, folder: Path) -> list[str]:
        written = [f"{folder / file.file}: for {file.players}. {file.note}".strip() for file in self.files]
        return written + [f"No {skipped.file}: {skipped.reason}" for skipped in self.skipped]


def save_result(result: ExportResult, folder: Path) -> None:
    write_document(folder / "export.json", FORMAT, FORMAT_VERSION, asdict(result))


def exported_names(folder: Path) -> set[str]:
    """The files that an earlier export put in the folder."""
    if not (folder / "export.json").exists():
        return set()
    files = read_document(folder / "export.json", FORMAT, FORMAT_VERSION).get("files")
    return (
        {str(file.get("file")) for file in files if isinstance(file, dict)}
        if isinstance(files, list)
        else set()
    )


def trial_audio(dry: Samples, sample_rate: int) -> Samples:
    """The loudest few seconds of `dry`. Without any sound in it, noise, since silence would prove nothing."""
    length = TEST_SECONDS * sample_rate
    stretches = [
        dry[start : start + length] for start in range(0, max(len(dry) - length, 0) + 1, sample_rate)
    ]
    loudest = np.array(max(stretches, key=lambda stretch: float(stretch @ stretch)), np.float32)
    return loudest if loudest.any() else loudness_signal(sample_rate)


def check_same(path: Path, wanted: Samples, heard: Samples) -> float:
    """The ESR between the two, if it is small enough."""
    difference = esr(wanted, heard)
    if not difference <= MAX_ESR:
        raise FormatError(
            f"{path}: not written, as it differs from the trained model by an ESR of {difference:.2g} "
            f"(the limit is {MAX_ESR:g}). The model may be unstable: train it again with another seed, and "
            "report this if it persists."
        )
    return difference


def write_verified(
    path: Path, document: Mapping[str, Any], by_size: Mapping[float, Model], audio: Samples
) -> float:
    """Write JSON that must play as each of these models, at the container size that picks it."""
    with written_aside(path) as aside:
        aside.write_text(json.dumps(document, separators=(",", ":"), allow_nan=False), encoding="ascii")
        return max(
            check_same(path, play(model, audio), play(load_any(aside, size), audio, model.sample_rate))
            for size, model in by_size.items()
        )


def write_ir(path: Path, linear: Model, settings: ExportSettings, wanted: Samples, hear: Hear) -> Written:
    """`wanted` is the trained model's answer to the test audio, of which `linear` may be only a part."""
    rate = settings.ir_sample_rate or linear.sample_rate
    full = at_rate(linear.weights["response"], linear.sample_rate, rate)
    response = at_length(full, settings.ir_taps or len(full))
    intended = linear_model(response, rate)
    changes = _changes(linear, len(full), intended)
    promised = hear(intended) if changes else wanted

    # Every pedal reads 24-bit files, and some read no floats.
    rounded = (np.round(response * 2**23) / 2**23).astype(np.float32)
    is_24_bit = np.abs(rounded).max() < 1 and esr(promised, hear(linear_model(rounded, rate))) < MAX_ESR / 10
    with written_aside(path) as aside:
        write_audio(aside, rounded if is_24_bit else response, rate, "PCM_24" if is_24_bit else "FLOAT")
        heard = hear(load_any(aside))
        check_same(path, promised, heard)
    cost = esr(wanted, heard)
    notes = {
        f"It is {' and '.join(changes)}, which costs an ESR of {cost:.2g} against the model.": changes,
        f"A model trained with model.taps={settings.ir_taps} uses that length better.": len(response)
        < len(full),
        f"It needs a loader of {len(response):,} taps; NAM's plugin plays only {NAM_PLUGIN_TAPS:,}.": (
            response[NAM_PLUGIN_TAPS:].any()
        ),
        "It is 32-bit float, because 24 bits cannot hold its level.": not is_24_bit,
    }
    return Written(
        path.name, PLAYERS, cost, not changes, " ".join(note for note, due in notes.items() if due)
    )


def _changes(trained: Model, full_taps: int, written: Model) -> list[str]:
    taps = len(written.weights["response"])
    changes = {
        f"resampled from {trained.sample_rate} to {written.sample_rate} Hz": trained.sample_rate
        != written.sample_rate,
        f"shortened from {full_taps:,} to {taps:,} taps": taps < full_taps,
        "without the model's constant offset": bool(trained.weights["bias"].any()),
    }
    return [change for change, made in changes.items() if made]


@dataclass(frozen=True)
class _Job:
    folder: Path
    name: str
    audio: Samples
    gear: GearSettings
    settings: ExportSettings
    validation_esr: float | None
    response_place: str | None = None

    @property
    def extra_metadata(self) -> dict[str, str]:
        if self.response_place is None:
            return {}
        return {"name": f"{self.name} (with {IR})", "impulse_response": self.response_place}


def export_model(
    model: Model,
    folder: Path,
    *,
    name: str,
    dry: Samples,
    gear: GearSettings | None = None,
    settings: ExportSettings | None = None,
    validation_esr: float | None = None,
    record_misfit: bool = True,
) -> ExportResult:
    """`dry` is test audio at the model's rate. Each file is read back and played before it gets its name.

    Without `record_misfit`, a model that no format holds leaves the folder as it was.
    """
    _check_finite(model, name)
    audio = trial_audio(dry, model.sample_rate)
    job = _Job(folder, name, audio, gear or GearSettings(), settings or ExportSettings(), validation_esr)
    outcomes = _export_composite(model, job) if model.members() else _export_single(model, job)
    return _finish(folder, outcomes, record_misfit)


def export_container(
    models: Sequence[Model], folder: Path, *, name: str, dry: Samples, gear: GearSettings | None = None,
    validation_esrs: Sequence[float | None] | None = None,
) -> ExportResult:  # fmt: skip
    """Pack sizes of one capture, such as `a2` and `a2_lite`, as one `.nam` file."""
    if len({model.sample_rate for model in models}) > 1:
        raise FormatError(
            f"{name}: the models differ in sample rate. Pack models trained on the same capture."
        )
    members = sorted(
        zip(models, validation_esrs or [None] * len(models), strict=True), key=lambda m: m[0].weight_count
    )
    try:
        documents = [nam_document(model) for model, _ in members]
    except Misfit as misfit:
        raise FormatError(f"{name}: one of the models does not fit a .nam file. {misfit}") from None
    for document, (model, validation_esr) in zip(documents, members, strict=True):
        _check_finite(model, name)
        document["metadata"] = nam_metadata(model, name, gear or GearSettings(), validation_esr)
    container = container_document(documents)
    by_size = {(index + 0.5) / len(members): model for index, (model, _) in enumerate(members)}
    audio = trial_audio(dry, models[0].sample_rate)
    difference = write_verified(folder / NAM, container, by_size, audio)
    note = f"It holds {len(members)} sizes. The plugin starts on the smallest: turn Slim up for the largest."
    return _finish(folder, [Written(NAM, nam_players(container), difference, note=note)])


def _check_finite(model: Model, name: str) -> None:
    if not all(np.isfinite(weight).all() for weight in model.weights.values()):
        raise FormatError(f"{name}: some weights are not finite. Train again with a lower learning rate.")


def _finish(folder: Path, outcomes: list[Written | Skipped], record_misfit: bool = True) -> ExportResult:
    result = ExportResult(
        tuple(outcome for outcome in outcomes if isinstance(outcome, Written)),
        tuple(outcome for outcome in outcomes if isinstance(outcome, Skipped)),
    )
    if not (result.files or record_misfit):
        return result
    for stale in exported_names(folder).intersection(FILE_NAMES) - {file.file for file in result.files}:
        (folder / stale).unlink(missing_ok=True)
    save_result(result, folder)
    return result


def _export_single(model: Model, job: _Job) -> list[Written | Skipped]:
    outcomes = _export_network(model, job)
    if model.spec.kind != "linear":
        reason = "An impulse response holds only a linear filter. Train with model=linear."
        return [*outcomes, Skipped(IR, reason)]
    hear = partial(play, dry=job.audio, sample_rate=model.sample_rate)
    return [write_ir(job.folder / IR, model, job.settings, hear(model), hear), *outcomes]


def _export_composite(model: Model, job: _Job) -> list[Written | Skipped]:
    try:
        chain = as_chain(model)
    except Misfit as misfit:
        return [Skipped(file, str(misfit)) for file in FILE_NAMES]
    wanted, hear = play(model, job.audio), partial(chain.play, job.audio)
    check_same(job.folder / IR, wanted, hear(chain.response))
    place = "before" if chain.response_first else "after"
    outcomes = [
        replace(outcome, reason=f"{outcome.reason} {HYBRID_KEYS}")
        if isinstance(outcome, Skipped)
        else outcome
        for outcome in _export_network(chain.network, replace(job, response_place=place))
    ]
    if not any(isinstance(outcome, Written) for outcome in outcomes):
        return [*outcomes, Skipped(IR, "It is only a part of the model, and no format holds the network.")]
    response = write_ir(job.folder / IR, chain.response, job.settings, wanted, hear)
    note = f"Only a part of the model: play {IR} {place} the network."
    return [
        replace(outcome, note=f"{note} {outcome.note}".strip()) if isinstance(outcome, Written) else outcome
        for outcome in (*outcomes, response)
    ]


def _export_network(model: Model, job: _Job) -> list[Written | Skipped]:
    outcomes: list[Written | Skipped] = []
    for file, build in ((NAM, _nam), (AIDAX, _aidax), (PROTEUS, _proteus)):
        try:
            document, players = build(model, job)
        except Misfit as misfit:
            outcomes.append(Skipped(file, str(misfit)))
        else:
            difference = write_verified(job.folder / file, document, {1.0: model}, job.audio)
            outcomes.append(Written(file, players, difference))
    return outcomes


def _nam(model: Model, job: _Job) -> tuple[dict[str, object], str]:
    document = nam_document(model)
    document["metadata"] = nam_metadata(model, job.name, job.gear, job.validation_esr) | job.extra_metadata
    return document, nam_players(document)


def _aidax(model: Model, job: _Job) -> tuple[dict[str, object], str]:
    document = rtneural_document(
        model, aidax_metadata(job.name, job.gear, job.validation_esr) | job.extra_metadata
    )
    return document, rtneural_players(document)


def _proteus(model: Model, job: _Job) -> tuple[dict[str, object], str]:
    return proteus_document(model), "GuitarML Proteus"
