"""Export a model to every format that holds it exactly, and say why not to the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.errors import FormatError
from ampfit.formats.chain import as_chain
from ampfit.formats.ir_writer import write_ir
from ampfit.formats.metadata import aidax_metadata, nam_metadata
from ampfit.formats.misfit import Misfit
from ampfit.formats.nam_writer import container_document, nam_document, nam_players
from ampfit.formats.proteus import proteus_document
from ampfit.formats.result import ExportResult, Skipped, Written, exported_names, save_result
from ampfit.formats.rtneural import rtneural_document, rtneural_players
from ampfit.formats.verify import check_same, trial_audio, write_verified
from ampfit.models.engine import play
from ampfit.models.model import Model

NAM, AIDAX, PROTEUS, IR = FILE_NAMES = ("model.nam", "model.aidax", "proteus.json", "ir.wav")
HYBRID_KEYS = "(In a hybrid, the network's keys are under model.network.)"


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
