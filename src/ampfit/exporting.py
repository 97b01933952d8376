"""The one way to export: any model, into a folder, in every format that holds it."""

import hashlib
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.knobs import Setting, checked_setting, described, knob_options, middle
from ampfit.config.names import make_name
from ampfit.config.shell import command_line
from ampfit.config.synth import SourceSettings
from ampfit.dsp.resampling import resample
from ampfit.errors import ConfigError, FormatError
from ampfit.files import kept_if_replaced, written_aside
from ampfit.formats import nam, proteus, rtneural
from ampfit.formats.base import ExportJob, UnsupportedModel
from ampfit.formats.knobs import LiveKnobs, label
from ampfit.formats.listing import Export, Skipped, Written, listed_files, listed_names, save_listing
from ampfit.formats.load import load_any
from ampfit.formats.write import (
    NAM,
    NETWORK_FORMATS,
    Outcome,
    check_alike,
    write_composite,
    write_container,
    write_formats,
)
from ampfit.models.container import sizes_in
from ampfit.models.model import Model
from ampfit.progress import OnProgress, Progress, ignore
from ampfit.synth.source import render_source
from ampfit.training.a2_copies import A2Copies, Original

SHARING = "To share a model of your own, upload it at tone3000.com/upload."
TEST_SECONDS = 4
COSTLY_BAKING_ESR = 0.005


def export_model(
    model: Model | Sequence[Model],
    folder: Path | str,
    *,
    name: str = "model",
    title: str | None = None,
    gear: GearSettings | None = None,
    settings: ExportSettings | None = None,
    validation_esr: float | Sequence[float | None] | None = None,
    of_one_capture: bool = False,
    dry: Samples | None = None,
    knob_settings: Sequence[Mapping[str, object]] | None = None,
    bake: bool = True,
    effort: float = 1.0,
    model_place: str = "MODEL",
    imported_from: str | None = None,
    on_progress: OnProgress = ignore,
) -> Export:
    """Write one file for each format, and export.json. Each file is read back and played first.

    Files are called `name`, and players show `title`. `dry`, at the model's rate, is what to test and bake
    on: by default a synthesised guitar. A model that is `imported_from` a file is only listed, since a copy
    would lose its author's metadata.

    Several models become one .nam container, and `validation_esr` may then have a value for each. They must
    sound alike, unless they are known to be `of_one_capture`.

    A model with knobs gets files for each of `knob_settings`, in which the knobs that are left out stay live.
    By default it gets its middle setting, and live knobs where a player has them. If no file can hold that
    without training, it is baked, unless `bake` is false. Advice calls the model's folder `model_place`.

    The folder's earlier export is replaced, and kept under earlier/ if it differs. Only files of settings
    collect. Any other file is never replaced.
    """
    # A player has no use for the timing of a capture.
    sizes = [replace(size, match=None) for size in (sizes_in(model) if isinstance(model, Model) else model)]
    target = _Folder(Path(folder), on_progress)
    if imported_from:
        return target.publish([Skipped(Path(imported_from).name, "It is imported: load that file itself.")])
    title, largest = title or name, sizes[-1]
    _check_models(sizes, title, knob_settings)
    esrs = (
        validation_esr
        if isinstance(validation_esr, Sequence)
        else [None] * (len(sizes) - 1) + [validation_esr]
    )
    with TemporaryDirectory(prefix="ampfit-export-") as staging:
        job = ExportJob(
            Path(staging), _stem(name), title, audio_to_test_with(dry, largest.sample_rate), load_any,
            gear or GearSettings(), settings or ExportSettings(), esrs[-1],
        )  # fmt: skip
        if len(sizes) > 1:
            container = write_container(sizes, esrs, job)
            if not (isinstance(model, Model) or of_one_capture):
                check_alike(sizes, esrs, job)
            return target.publish([container], job.folder)
        if not largest.knobs:
            write = write_composite if largest.members() else write_formats
            return target.publish(write(largest, job), job.folder)
        files = _KnobExport(largest, job, target, dry, A2Copies(target.path, effort, on_progress))
        if knob_settings is None:
            return files.write_default(bake, bake_command(model_place, job.stem, largest))
        return files.write(knob_settings)


def fits_nam(model: Model) -> bool:
    try:
        nam.nam_document(model)
    except UnsupportedModel:
        return False
    return True


def unwrapped(model: Model) -> Model:
    """A series of one model is that model."""
    while model.spec.kind == "series" and len(model.members()) == 1:
        (model,) = model.members()
    return model


def run_name(capture: str, model: str) -> str:
    """So that files stay apart when they are collected in one folder. The default model adds nothing."""
    return capture if model == "a2" else f"{capture}-{model}"


def bake_command(place: Path | str, stem: str, model: Model) -> str:
    setting = middle(LiveKnobs(model, {}).knobs)
    return command_line("ampfit", "export", place, f"{stem}-nam", *knob_options(setting, model.knobs))


def _stem(name: str) -> str:
    """Safe as a file's name. A `run_name` is two names, and each keeps its full length."""
    return "-".join(make_name(part, "capture") for part in name.strip("-").rsplit("-", 1))


def _check_models(
    sizes: Sequence[Model], title: str, knob_settings: Sequence[Mapping[str, object]] | None
) -> None:
    if not all(np.isfinite(weight).all() for model in sizes for weight in model.weights.values()):
        raise FormatError(f"{title}: some weights are not finite. Train again with a lower learning rate.")
    if len(sizes) > 1 and (any(knob_settings or ()) or any(model.knobs for model in sizes)):
        raise ConfigError("A container has no knobs. `ampfit pack --container` makes one of each setting.")
    if len({model.sample_rate for model in sizes}) > 1:
        raise FormatError(
            f"{title}: the models differ in sample rate. Pack models trained on the same capture."
        )
    for setting in knob_settings or ():
        checked_setting(sizes[-1].knobs, setting, whole=False)


def audio_to_test_with(dry: Samples | None, sample_rate: int) -> Samples:
    """The loudest few seconds of `dry`. If it is missing or silent, a synthesised guitar."""
    if dry is None:
        return _guitar(sample_rate)
    length = TEST_SECONDS * sample_rate
    stretches = (
        dry[start : start + length] for start in range(0, max(len(dry) - length, 0) + 1, sample_rate)
    )
    loudest = np.array(max(stretches, key=lambda stretch: float(stretch @ stretch)), np.float32)
    return loudest if loudest.any() else _guitar(sample_rate)


@cache
def _guitar(sample_rate: int) -> Samples:
    source = SourceSettings(seconds=TEST_SECONDS)
    return resample(render_source(source), source.sample_rate, sample_rate)


class _Folder:
    """The folder that is exported to, and the files in it that ampfit wrote and so may replace."""

    def __init__(self, path: Path, on_progress: OnProgress) -> None:
        if path.is_file() or (path / "model.json").exists():
            raise ConfigError(f"{path}: is a file or a model. Name a folder for the exported files.")
        self.path, self._on_progress = path, on_progress
        self._own_names = listed_names(path)
        self.collected = {file.file: file for file in listed_files(path) if file.digest}

    def check_free(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._own_names and (self.path / name).exists():
                raise ConfigError(
                    f"{self.path / name}: would be lost. Choose another folder, or move it away."
                )

    def publish(self, outcomes: Sequence[Outcome], staging: Path | None = None, command: str = "") -> Export:
        """Copy in the files that are new in `staging`, and renew export.json."""
        files = {outcome.file: outcome for outcome in outcomes if isinstance(outcome, Written)}
        skipped = tuple(outcome for outcome in outcomes if isinstance(outcome, Skipped))
        export = Export(self.path, tuple(files.values()), skipped, command)
        if not files and self._own_names:
            return export  # an export of nothing must not take the place of an earlier one
        self.check_free(files)
        self.collected = self.collected | files if any(file.digest for file in files.values()) else {}
        staged = sorted(staging.iterdir()) if staging else []
        outdated = (self._own_names - self.collected.keys()) | {file.name for file in staged}
        old = [path for name in sorted(outdated) if (path := self.path / name).is_file()]
        with kept_if_replaced(old, self.path / "earlier", self._report_kept):
            for file in staged:
                with written_aside(self.path / file.name) as aside:
                    shutil.copyfile(file, aside)
                file.unlink()
            save_listing(replace(export, files=tuple((self.collected or files).values())))
            for path in old:
                if path.name not in files:
                    path.unlink()
        self._own_names = {*self.collected, *files}
        return export

    def _report_kept(self, copies: Path) -> None:
        message = f"The export that was there before is kept in {copies}."
        self._on_progress(Progress("export", message))


class _KnobExport:
    """The files of a model with knobs. Each setting is published when it is done, so it can be stopped."""

    def __init__(
        self, model: Model, job: ExportJob, target: _Folder, dry: Samples | None, copies: A2Copies
    ) -> None:
        self._model, self._job, self._target = unwrapped(model), job, target
        self._dry, self._copies = dry, copies

    def write_default(self, bake: bool, command: str) -> Export:
        centre = middle(LiveKnobs(self._model, {}).knobs)
        if bake and self._why_not_live({}) and self._needs_baking(centre):
            return self.write([centre])
        advice = f"NAM's plugin has no knobs. To bake a setting, in the workspace: {command}"
        return self._target.publish(self._with_live_knobs({}, advice), self._job.folder, command)

    def write(self, given: Sequence[Mapping[str, object]]) -> Export:
        settings = list({label(each, self._model.knobs): each for each in map(self._checked, given)}.values())
        to_bake = [setting for setting in settings if self._needs_baking(setting)]
        self._target.check_free(self._job_at(setting).file(NAM) for setting in to_bake)
        if to_bake:
            self._target.path.mkdir(parents=True, exist_ok=True)  # to fail before baking, if it must
        self._copies.announce([*map(self._original, to_bake)])
        export = Export(self._target.path)
        for setting in settings:
            if LiveKnobs(self._model, setting).width:
                advice = "NAM's plugin has no knobs. Set every one with --knob, and the setting is baked in."
                outcomes = self._with_live_knobs(setting, advice)
            else:
                outcomes = self._snapshot(setting)
            if setting in to_bake:
                baked = self._bake(setting)
                outcomes = [baked, *(outcome for outcome in outcomes if outcome.file != baked.file)]
            latest = self._target.publish(outcomes, self._job.folder)
            export = replace(latest, files=export.files + latest.files)
        return export

    def _checked(self, given: Mapping[str, object]) -> Setting:
        """Knobs may be left unset only for a player that moves them."""
        moving = {knob.name for knob in self._model.knobs if knob.width}
        checked = checked_setting(self._model.knobs, given, whole=False)
        setting = {name: value for name, value in checked.items() if name in moving}
        if setting.keys() != moving and (reason := self._why_not_live(setting)):
            try:
                checked_setting(self._model.knobs, setting, how="with --knob")
            except ConfigError as missing:
                if LiveKnobs(self._model, setting).are_inputs:
                    raise ConfigError(f"{missing} They cannot all stay live: {reason}") from None
                raise
        return setting

    def _why_not_live(self, fixed: Setting) -> str:
        """Empty if some player can move the other knobs."""
        reasons = []
        for document in (rtneural.rtneural_document, proteus.proteus_document):
            try:
                document(self._model, fixed=fixed)
            except UnsupportedModel as reason:
                reasons.append(str(reason))
            else:
                return ""
        return reasons[0]

    def _needs_baking(self, setting: Setting) -> bool:
        return not (LiveKnobs(self._model, setting).width or fits_nam(self._model.at(setting)))

    def _with_live_knobs(self, fixed: Setting, nam_advice: str) -> list[Outcome]:
        """Files of the middle setting come first: AIDA-X starts live knobs at 0, which may be silent."""
        live, job = LiveKnobs(self._model, fixed), self._job_at(fixed)
        centre = {knob.name: fixed.get(knob.name, knob.middle) for knob in self._model.knobs if knob.width}
        outcomes: list[Outcome] = [each for each in self._snapshot(centre) if isinstance(each, Written)]
        if self._needs_baking(centre):
            outcomes.append(Skipped(self._job.file(NAM), nam_advice))
        if not live.width:
            return outcomes
        note = (
            f"It has live knobs{f', and is fixed at {described(fixed, self._model.knobs)}' if fixed else ''}."
        )
        formats = (rtneural.FORMAT, proteus.FORMAT)
        written = write_formats(self._model, replace(job, fixed=fixed), formats)
        return outcomes + [
            self._at(each, fixed, note) if isinstance(each, Written) else each for each in written
        ]

    def _snapshot(self, setting: Setting) -> list[Outcome]:
        note = f"It is the knob model at {described(setting, self._model.knobs)}, exactly."
        written = write_formats(self._model.at(setting), self._job_at(setting), NETWORK_FORMATS)
        return [self._at(each, setting, note) if isinstance(each, Written) else each for each in written]

    def _original(self, setting: Setting) -> Original:
        return Original(self._model, self._model.at(setting), self._dry)

    def _bake(self, setting: Setting) -> Written:
        words = described(setting, self._model.knobs)
        copy = self._copies.copy(self._original(setting), words)
        esr = copy.receipt.baking_esr
        note = f"Baked at {words}, which costs an ESR of {esr:.2g} against the knob model."
        note += " A higher --effort lowers that." * (esr > COSTLY_BAKING_ESR)
        job = replace(self._job_at(setting), validation_esr=None, extra_metadata=copy.receipt.model_dump())
        written = replace(
            NAM.write(copy.model, job),
            esr_vs_model=esr,
            exact=False,
            baking_esr=esr,
            baking_seconds=copy.seconds,
        )
        return self._at(written, setting, " ".join([note, *copy.receipt.baking_faults]))

    def _job_at(self, setting: Setting) -> ExportJob:
        job, words = self._job, described(setting, self._model.knobs)
        gear = job.gear.model_copy(update={"knobs": "; ".join(filter(None, [words, job.gear.knobs])) or None})
        return replace(
            job,
            stem=f"{job.stem}-{label(setting, self._model.knobs)}",
            title=f"{job.title} {words}".strip(),
            gear=gear,
        )

    def _at(self, written: Written, setting: Setting, note: str) -> Written:
        digest = hashlib.sha256((self._job.folder / written.file).read_bytes()).hexdigest()[:16]
        return replace(written, note=note, setting=setting, digest=digest)
