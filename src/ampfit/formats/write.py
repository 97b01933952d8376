"""Export a model to every format that holds it exactly, and say why not to the others."""

import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.errors import FormatError
from ampfit.files import read_document, write_document, written_aside
from ampfit.formats import impulse_response, nam
from ampfit.formats.base import ExportJob, Misfit, ModelFormat, Trial, Written, check_same
from ampfit.formats.chain import as_chain
from ampfit.formats.load import load_any
from ampfit.formats.metadata import loudness_signal, nam_metadata
from ampfit.formats.table import FORMATS
from ampfit.models.container import sizes_in
from ampfit.models.engine import play
from ampfit.models.model import Model

FORMAT, FORMAT_VERSION = "ampfit-export", 2
TEST_SECONDS = 4
FILE_NAMES = tuple(entry.file for entry in FORMATS)
NAM, IR = nam.FORMAT.file, impulse_response.FORMAT.file
SUFFIXES = {Path(name).suffix for name in FILE_NAMES}
DEFAULT_MODEL = "a2"
SHARING = "To share a model of your own, upload it at tone3000.com/upload."
HYBRID_KEYS = "(In a hybrid, the network's keys are under model.network.)"


@dataclass(frozen=True)
class Skipped:
    file: str
    reason: str


@dataclass(frozen=True)
class ExportResult:
    files: tuple[Written, ...]
    skipped: tuple[Skipped, ...]

    def lines(self, folder: Path) -> list[str]:
        written = []
        for file in self.files:
            written.append(
                f"{folder / (file.own_file or file.file)}: for {file.players}. {file.note}".strip()
            )
            written += [f"  {need}" for need in file.needs]
        return written + [f"No {skipped.file}: {skipped.reason}" for skipped in self.skipped]


def save_result(result: ExportResult, folder: Path, of_knobs: Mapping[str, str] | None = None) -> None:
    """`of_knobs` holds further keys. Only the listing of a model with knobs needs version 2."""
    version = 1 if of_knobs is None else 2
    write_document(folder / "export.json", FORMAT, version, asdict(result) | dict(of_knobs or {}))


def read_listing(folder: Path) -> dict[str, Any]:
    return read_document(folder / "export.json", FORMAT, FORMAT_VERSION)


def exported_names(folder: Path) -> set[str]:
    """The files that an earlier export put in the folder."""
    if not (folder / "export.json").exists():
        return set()
    files = read_listing(folder).get("files")
    entries = [file for file in files if isinstance(file, dict)] if isinstance(files, list) else []
    names = (Path(str(entry.get(key))) for entry in entries for key in ("file", "own_file"))
    return {name.name for name in names if name.suffix in SUFFIXES and name.name == str(name)}


def own_stem(capture: str, model: str) -> str:
    """So that files stay apart when they are collected in one folder."""
    return capture if model == DEFAULT_MODEL else f"{capture}-{model}"


def trial_audio(dry: Samples, sample_rate: int) -> Samples:
    """The loudest few seconds of `dry`. Without any sound in it, noise, since silence would prove nothing."""
    length = TEST_SECONDS * sample_rate
    stretches = [
        dry[start : start + length] for start in range(0, max(len(dry) - length, 0) + 1, sample_rate)
    ]
    loudest = np.array(max(stretches, key=lambda stretch: float(stretch @ stretch)), np.float32)
    return loudest if loudest.any() else loudness_signal(sample_rate)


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
    stem: str = "",
) -> ExportResult:
    """`dry` is test audio at the model's rate. Each file is read back and played before it gets its name.

    Without `record_misfit`, a model that no format holds leaves the folder as it was. With `stem`, each file
    also gets a copy of that name.
    """
    if len(sizes := sizes_in(model)) > 1:
        esrs = [*[None] * (len(sizes) - 1), validation_esr]
        return export_container(sizes, folder, name=name, dry=dry, gear=gear, validation_esrs=esrs, stem=stem)
    _check_finite(model, name)
    audio = trial_audio(dry, model.sample_rate)
    job = ExportJob(
        folder, name, audio, load_any, gear or GearSettings(), settings or ExportSettings(), validation_esr
    )
    outcomes = _export_composite(model, job) if model.members() else _export_to(FORMATS, model, job)
    return _finish(folder, outcomes, stem, record_misfit)


def export_container(
    models: Sequence[Model], folder: Path, *, name: str, dry: Samples, gear: GearSettings | None = None,
    validation_esrs: Sequence[float | None] | None = None, stem: str = "",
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
        documents = [nam.nam_document(model) for model, _ in members]
    except Misfit as misfit:
        raise FormatError(f"{name}: one of the models does not fit a .nam file. {misfit}") from None
    for document, (model, validation_esr) in zip(documents, members, strict=True):
        _check_finite(model, name)
        document["metadata"] = nam_metadata(model, name, gear or GearSettings(), validation_esr)
    container = nam.container_document(documents)
    trials = [Trial(model, (index + 0.5) / len(members)) for index, (model, _) in enumerate(members)]
    job = ExportJob(folder, name, trial_audio(dry, models[0].sample_rate), load_any, gear or GearSettings())
    difference = job.write_json(NAM, container, trials)
    slim = f"It holds {len(members)} sizes. The plugin starts on the smallest: turn Slim up for the largest."
    if all(esrs := [validation_esr for _, validation_esr in members]):
        slim += f" Their validation ESRs are {' and '.join(f'{esr:.3g}' for esr in esrs)}."
    return _finish(folder, [nam.written(container, difference, slim)], stem)


def _check_finite(model: Model, name: str) -> None:
    if not all(np.isfinite(weight).all() for weight in model.weights.values()):
        raise FormatError(f"{name}: some weights are not finite. Train again with a lower learning rate.")


def _finish(
    folder: Path, outcomes: list[Written | Skipped], stem: str, record_misfit: bool = True
) -> ExportResult:
    files = [outcome for outcome in outcomes if isinstance(outcome, Written)]
    skipped = tuple(outcome for outcome in outcomes if isinstance(outcome, Skipped))
    if not (files or record_misfit):
        return ExportResult((), skipped)
    for stale in exported_names(folder) - {file.file for file in files}:
        (folder / stale).unlink(missing_ok=True)
    own = {file.file: _own_copy(folder / file.file, stem) for file in files}
    named = (replace(f, own_file=own[f.file], note=f.note.replace(IR, own.get(IR) or IR)) for f in files)
    save_result(result := ExportResult(tuple(named), skipped), folder)
    return result


def _own_copy(file: Path, stem: str) -> str:
    """Its name. There is none if that name is somebody else's, or one of the fixed ones."""
    copy = file.with_name(stem + file.suffix)
    if not stem or os.path.lexists(copy) or copy.name.casefold() in (*FILE_NAMES, "export.json"):
        return ""
    with written_aside(copy) as aside:
        shutil.copyfile(file, aside)
    return copy.name


def _export_to(formats: Iterable[ModelFormat], model: Model, job: ExportJob) -> list[Written | Skipped]:
    outcomes: list[Written | Skipped] = []
    for entry in formats:
        try:
            outcomes.append(entry.write(model, job))
        except Misfit as misfit:
            outcomes.append(Skipped(entry.file, str(misfit)))
    # The first file is the one to recommend, and far more players take a filter as a WAV than as a network.
    return sorted(outcomes, key=lambda outcome: isinstance(outcome, Skipped) or outcome.file != IR)


def _export_composite(model: Model, job: ExportJob) -> list[Written | Skipped]:
    try:
        chain = as_chain(model)
    except Misfit as misfit:
        return [Skipped(file, str(misfit)) for file in FILE_NAMES]
    wanted, hear = play(model, job.audio), partial(chain.play, job.audio)
    check_same(job.folder / IR, wanted, hear(chain.response))
    place = "before" if chain.response_first else "after"
    job = replace(job, extra_metadata={"name": f"{job.name} (with {IR})", "impulse_response": place})
    outcomes = [
        replace(outcome, reason=f"{outcome.reason} {HYBRID_KEYS}")
        if isinstance(outcome, Skipped)
        else outcome
        for outcome in _export_to([entry for entry in FORMATS if entry.file != IR], chain.network, job)
    ]
    if not any(isinstance(outcome, Written) for outcome in outcomes):
        return [*outcomes, Skipped(IR, "It is only a part of the model, and no format holds the network.")]
    response = impulse_response.write_response(chain.response, job, wanted, hear)
    note = f"Only a part of the model: play {IR} {place} the network."
    return [
        replace(outcome, note=f"{note} {outcome.note}".strip()) if isinstance(outcome, Written) else outcome
        for outcome in (*outcomes, response)
    ]
