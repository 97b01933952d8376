"""Modelling a device, in a workspace: each method reads its folders, calls the library and writes its own."""

import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import accumulate
from pathlib import Path
from typing import Any, ClassVar

from ampfit.api import steps
from ampfit.api.steps import Prepared
from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Parts, joined_dry, joined_wet
from ampfit.audio.signal import Samples
from ampfit.capture.capture import Capture, load_capture, save_capture
from ampfit.capture.knobs.table import write_table
from ampfit.capture.knobs.takes import find_pairing, knob_places, table_path
from ampfit.capture.pairing import find_takes
from ampfit.capture.split import cut_parts, load_split, save_split
from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings
from ampfit.config.effects import referenced_files
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.knobs import described, listed
from ampfit.config.project import CaptureSettings, Signals
from ampfit.config.survey import SurveySettings
from ampfit.config.synth import source_files
from ampfit.config.training import Recipe
from ampfit.errors import FormatError
from ampfit.evaluation.evaluate import load_evaluation, save_evaluation, times_real_time
from ampfit.evaluation.knobs.settings import by_setting, spans
from ampfit.exporting import bake_command, export_model, run_name
from ampfit.files import read_document, write_document, write_json, write_text
from ampfit.folders import DataFolders, RunFolders
from ampfit.formats import READER_REVISION
from ampfit.formats.listing import read_listing
from ampfit.formats.metadata import esr_to_state
from ampfit.listening.build.material import SurveyCapture
from ampfit.listening.build.package import build_survey
from ampfit.listening.statistics.results import load_results, summary_for
from ampfit.models import families
from ampfit.models.container import sizes_in
from ampfit.models.family import FamilySettings
from ampfit.models.model import Model, load_model, save_model
from ampfit.models.table import FAMILIES
from ampfit.progress import OnProgress, Progress
from ampfit.report.data import ModelReport, ReportData
from ampfit.report.page import write_report
from ampfit.tables import csv_text
from ampfit.task import FinishedRun, Task
from ampfit.training.fit import fit_model, knob_obstacle
from ampfit.training.job import Job, Trained
from ampfit.training.validation import validation_esr

TABLE = "settings"  # among the files of a capture with knobs, the one that is no recording
LOGGED_SECONDS = 40  # the whole test part of a three-minute capture
_BASELINE = "ampfit-baseline", 1
_DEMONSTRATIONS = ("simulated_pedal", "simulated_amp")  # the captures that `ampfit init` writes


class DeviceTask(Task[Signals, Prepared, FamilySettings]):
    name = listing = "device"
    signals = Signals
    families = {name: family.settings for name, family in FAMILIES.items()}  # noqa: RUF012
    sections = tuple(CaptureSettings.model_fields)
    recipe_sections = tuple(Recipe.model_fields)
    objective = curve = "validation_esr"
    headline = ("esr", "validation_esr", "times_real_time")
    revisions: ClassVar[Mapping[str, int]] = {
        "ingest": 2,
        "simulate": 1,
        "align": 3,
        "split": 2,
        "train": 2,
        "evaluate": 4,
        "export": 4,
        "report": 6,
        "survey": 4,
    }

    def places(self, signals: Signals, home: Path) -> Sequence[str]:
        if signals.has_knobs:
            return knob_places(signals, home)
        return [*filter(None, (signals.dry, signals.wet)), *_named_files(signals)]

    def files(self, signals: Signals, home: Path) -> dict[str, Path]:
        files = {name: home / name for name in _named_files(signals)}
        if signals.settings:
            files[TABLE] = table_path(signals.settings, home)
        if signals.are_recorded:
            for pair in find_pairing(signals, home).pairs:
                files |= {f"dry/{pair.name}": pair.dry, f"wet/{pair.name}": pair.wet}
        elif signals.dry:
            files |= {f"dry/{path.name}": path for path in find_takes(signals.dry, home)}
        return files

    def is_simulated(self, signals: Signals) -> bool:
        return bool(signals.chain)

    def ingest(
        self,
        name: str,
        signals: Signals,
        settings: IngestSettings,
        home: Path,
        out: Path,
        on_progress: OnProgress,
    ) -> None:
        save_capture(capture := steps.ingest(signals, settings, home), out)
        on_progress(
            Progress(name, steps.describe(capture) + ", through a simulated device" * bool(signals.chain))
        )

    def is_ingested(self, folder: Path) -> bool:
        try:
            load_capture(folder)
        except FormatError:
            return False
        return True

    def split(
        self, name: str, settings: SplitSettings, out: DataFolders, on_progress: OnProgress
    ) -> Prepared:
        data = steps.split(load_capture(out.align), settings, name, on_progress)
        save_split(data.split, out.split / "split.json")
        write_document(out.baseline, *_BASELINE, {"metrics": data.baseline})
        return data

    def load(self, folders: DataFolders, data_hash: str) -> Prepared:
        capture, split = load_capture(folders.align), load_split(folders.split / "split.json")
        baseline = read_document(folders.baseline, *_BASELINE)["metrics"]
        return Prepared(capture, split, cut_parts(capture, split), data_hash, baseline)

    def prepare(
        self, signals: Signals, settings: CaptureSettings, home: Path, folders: DataFolders | None
    ) -> Prepared:
        ingested = load_capture(folders.ingest) if folders else steps.ingest(signals, settings.ingest, home)
        return steps.split(steps.align(ingested, settings.align), settings.split)

    def model_files(self, model: FamilySettings, warm_start: str | None, home: Path) -> dict[str, Path]:
        families.check_model(model, home)
        return ({warm_start: home / warm_start} if warm_start else {}) | families.input_files(model, home)

    def model_revisions(self, model: FamilySettings, recipe: Recipe) -> dict[str, int]:
        revisions = {
            "train": self.revisions["train"],
            **families.revisions(model, recipe.training.teachers > 0),
        }
        if recipe.training.warm_start or model.model_dump().get("path") or "imported" in revisions:
            revisions["reader"] = READER_REVISION
        return revisions

    def why_untrainable(self, data: Prepared, model: FamilySettings, home: Path) -> str:
        return knob_obstacle(model, home) if data.parts.knobs else ""

    def train(self, data: Prepared, model: FamilySettings, recipe: Recipe, job: Job, folder: Path) -> Trained:
        trained = fit_model(data.parts, model, recipe, job)
        save_model(trained.model, folder)
        return trained

    def evaluate(
        self, data: Prepared, folders: RunFolders, run: Mapping[str, Any], on_progress: OnProgress
    ) -> dict[str, float]:
        rate = data.parts.sample_rate
        evaluation = steps.score(_own_model(folders), data, run["info"]["settings"], run["metrics"])
        save_evaluation(evaluation, folders.results, rate)
        # The device's side of the comparison stays with the results, since the capture may change later.
        for name, samples in (("dry", joined_dry(data.parts.test)), ("wet", joined_wet(data.parts.test))):
            write_audio(folders.results / f"{name}.wav", samples[: LOGGED_SECONDS * rate], rate)
        write_json(folders.results / "findings.json", [*map(asdict, data.findings)])
        if scores := evaluation.details.get("by_setting"):
            figures = ("part", "seconds", "esr")
            rows = ([*score["setting"].values(), *(score[name] for name in figures)] for score in scores)
            write_text(
                folders.results / "settings.csv", csv_text([[*scores[0]["setting"], *figures], *rows]) + "\n"
            )
        return evaluation.metrics

    def speed(self, folders: RunFolders) -> dict[str, float]:
        return {"times_real_time": times_real_time(_own_model(folders))}

    def score(self, metrics: Mapping[str, float]) -> str:
        left_out = metrics.get("left_out_esr")
        apart = "" if left_out is None else f", and {left_out:.3g} at settings left out of training"
        return f"ESR {metrics['esr']:.3g}{apart}"

    def export(
        self,
        data: Prepared,
        run: FinishedRun,
        gear: GearSettings,
        settings: ExportSettings,
        home: Path,
        on_progress: OnProgress,
    ) -> None:
        capture, name, model = run.info.capture, run.info.model, _own_model(run.folders)
        is_standard = run.metrics.get("standard_reamp")
        parts = replace(data.parts, validation=data.parts.test) if is_standard else data.parts
        stated = None if is_standard else run.metrics.get("lite_validation_esr")
        smaller = (stated or validation_esr(size, parts) for size in sizes_in(model)[:-1])
        export = export_model(
            model,
            run.folders.exports,
            name=run_name(capture, name),
            title=f"{capture} {name}",
            gear=gear,
            settings=settings,
            validation_esr=[*smaller, esr_to_state(run.metrics)],
            dry=joined_dry(data.parts.test),
            bake=False,
            model_place=run.published.model.relative_to(home).as_posix(),
            imported_from=run.info.settings["model"].get("path"),
        )
        written = ", ".join(entry.file for entry in export.files)
        lines = [
            f"wrote and verified {written}" if written else "nothing exported",
            *(f"{entry.file}: {entry.note}" for entry in export.files if entry.note),
            *(f"{skipped.file}: {skipped.reason}" for skipped in export.skipped if not written),
        ]
        on_progress(Progress(f"{capture}/{name}", "\n  ".join(lines)))

    def exported(self, run: FinishedRun) -> Iterator[tuple[str, Path]]:
        listing = export_listing(run)
        for written in listing.get("files", []):
            yield (
                "\n".join([written["players"], *written.get("needs", [])]),
                run.published.exports / written["file"],
            )
        if "bake_command" in listing:
            model = _own_model(run.folders)
            advice = [
                "`ampfit render`, `play` and `export`, with --knob",
                f"Its knobs: {listed(model.knobs)}",
                "The command below bakes a setting into a .nam file. `ampfit pack` makes many, to share.",
                bake_command(run.published.model, run_name(run.info.capture, run.info.model), model),
            ]
            yield "\n".join(advice), run.published.model

    def write_artifacts(self, run: FinishedRun, folder: Path) -> None:
        for name in ("dry.wav", "wet.wav", "predicted.wav"):
            samples, rate = read_mono(run.folders.results / name)
            write_audio(folder / "audio" / name, samples[: LOGGED_SECONDS * rate], rate)
        for name in ("findings.json", "settings.csv"):
            if (run.folders.results / name).exists():
                shutil.copyfile(run.folders.results / name, folder / name)

    def report(
        self,
        data: Prepared,
        runs: Sequence[FinishedRun],
        gear: GearSettings,
        simulated: bool,
        home: Path,
        out: Path,
    ) -> None:
        name = runs[0].info.capture
        models = [
            ModelReport(
                name=run.info.model,
                evaluation=load_evaluation(run.folders.results),
                curve=run.curve,
                export=export_listing(run),
                export_folder=run.folders.exports,
                overrides=run.row.overrides,
            )
            for run in runs
        ]
        keys, errors = (
            {run.info.model: run.info.key for run in runs},
            {run.info.model: run.metrics["esr"] for run in runs},
        )
        report = ReportData(
            name=name,
            capture=data.capture,
            parts=data.parts,
            models=models,
            simulated=simulated,
            gear=gear.model_dump(mode="json"),
            split_findings=data.split.findings,
            listening=summary_for(load_results(home), name, keys, errors),
        )
        write_report(report, out)


TASK = DeviceTask()


def align(name: str, settings: AlignSettings, out: DataFolders, on_progress: OnProgress) -> None:
    ingested = load_capture(out.ingest)
    save_capture(
        steps.align(ingested, settings, name, on_progress), out.align, cut_from=(ingested, out.ingest)
    )


def survey(
    entries: Iterable[tuple[Prepared, Sequence[FinishedRun], bool]],
    settings: SurveySettings,
    folder: Path,
    home: Path,
    on_progress: OnProgress,
) -> None:
    """Each entry is a capture, its runs, and whether it is simulated."""
    captures = [
        SurveyCapture(
            name=runs[0].info.capture,
            sample_rate=data.parts.sample_rate,
            dry=_worth_hearing(data.parts),
            wet=joined_wet(data.parts.test),
            predictions={run.info.model: read_mono(run.folders.results / "predicted.wav")[0] for run in runs},
            joins=tuple(accumulate(len(segment.dry) for segment in data.parts.test[:-1])),
            settings=[described(segment.setting, data.parts.knobs) for segment in data.parts.test],
            metrics={run.info.model: run.metrics for run in runs},
            run_keys={run.info.model: run.info.key for run in runs},
            simulated=simulated,
            is_demonstration=simulated and runs[0].info.capture in _DEMONSTRATIONS,
        )
        for data, runs, simulated in entries
    ]
    for sentence in build_survey(captures, settings, folder, home).left_out:
        on_progress(Progress("Listening test", sentence))


def save_takes(capture: Capture, folder: Path) -> None:
    """As ordinary files, which could be ingested again."""
    names = [re.sub(r"[/\\]", "_", take.name) for take in capture.takes]
    if capture.knobs:
        named = zip(names, capture.takes, strict=True)
        write_table(folder / "settings.csv", [(f"dry/{n}.wav", f"wet/{n}.wav", t.setting) for n, t in named])
    for name, take in zip(names, capture.takes, strict=True):
        write_audio(folder / "dry" / f"{name}.wav", take.dry, capture.sample_rate)
        write_audio(folder / "wet" / f"{name}.wav", take.wet, capture.sample_rate)


def _worth_hearing(parts: Parts) -> Samples:
    """The dry test part, in which passages are found, muted where the knobs leave the device silent."""
    silent = [each.setting for each in by_setting(parts) if each.is_silent] if parts.knobs else []
    dry = joined_dry(parts.test)
    for segment, span in spans(parts.test):
        if segment.setting in silent:
            dry[span] = 0
    return dry


def _named_files(signals: Signals) -> list[str]:
    return [*referenced_files(signals.chain), *(source_files(signals.source) if signals.source else ())]


def _own_model(folders: RunFolders) -> Model:
    return load_model(folders.model, trust_code=True)


def export_listing(run: FinishedRun) -> dict[str, Any]:
    """What export.json says; nothing before the export, or if it has been damaged since."""
    try:
        return read_listing(run.folders.exports)
    except FormatError:
        return {}
