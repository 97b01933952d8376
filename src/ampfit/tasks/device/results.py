"""What is made of a device's trained models: their scores, the report and the listening test."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Parts, joined_dry, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.export import GearSettings
from ampfit.config.knobs import described
from ampfit.config.survey import SurveySettings
from ampfit.files import read_document, write_json, write_text
from ampfit.tasks.device.data import Prepared
from ampfit.tasks.task import RUN_FORMAT, FinishedRun, RunFolders

if TYPE_CHECKING:
    from ampfit.models.model import Model

LOGGED_SECONDS = 40  # the whole test part of a three-minute capture
_DEMONSTRATIONS = ("simulated_pedal", "simulated_amp")  # the captures that `ampfit init` writes


def score_model(model: "Model", data: Prepared, folders: RunFolders) -> dict[str, float]:
    from ampfit.evaluation.evaluate import evaluate, save_evaluation
    from ampfit.tasks.device import circumstances

    run = read_document(folders.training / "run.json", *RUN_FORMAT)
    evaluation, rate = evaluate(model, data.parts), data.parts.sample_rate
    steps = run["metrics"].get("training_steps", 0)
    metrics = {
        **evaluation.metrics,
        **data.baseline,
        "latency_samples": data.capture.latency_samples or 0,
        **circumstances.of_recording(data),
        **circumstances.of_training(model.spec, run["info"]["settings"], steps),
    }
    save_evaluation(replace(evaluation, metrics=metrics), folders.results, rate)
    # The device's side of the comparison stays with the results, since the capture may change later.
    for name, samples in (("dry", joined_dry(data.parts.test)), ("wet", joined_wet(data.parts.test))):
        write_audio(folders.results / f"{name}.wav", samples[: LOGGED_SECONDS * rate], rate)
    findings = [asdict(finding) for finding in (*data.capture.findings, *data.split.findings)]
    write_json(folders.results / "findings.json", findings)
    if scores := evaluation.details.get("by_setting"):
        write_text(folders.results / "settings.csv", _settings_csv(scores) + "\n")
    return metrics


def _settings_csv(scores: Sequence[Mapping[str, Any]]) -> str:
    from ampfit.tables import csv_text

    figures = ("part", "seconds", "esr")
    rows = ([*score["setting"].values(), *(score[name] for name in figures)] for score in scores)
    return csv_text([[*scores[0]["setting"], *figures], *rows])


def write_artifacts(run: FinishedRun, folder: Path) -> None:
    for name in ("dry.wav", "wet.wav", "predicted.wav"):
        samples, rate = read_mono(run.folders.results / name)
        write_audio(folder / "audio" / name, samples[: LOGGED_SECONDS * rate], rate)
    shutil.copyfile(run.folders.results / "findings.json", folder / "findings.json")
    if (table := run.folders.results / "settings.csv").exists():
        shutil.copyfile(table, folder / table.name)


def report(
    data: Prepared,
    runs: Sequence[FinishedRun],
    exports: Sequence[Mapping[str, Any]],
    gear: GearSettings,
    simulated: bool,
    home: Path,
    folder: Path,
) -> None:
    """`exports` has each run's export.json."""
    from ampfit.evaluation.evaluate import load_evaluation
    from ampfit.listening.statistics.results import load_results, summary_for
    from ampfit.report.data import ModelReport, ReportData
    from ampfit.report.page import write_report

    name = runs[0].info.capture
    models = [
        ModelReport(
            name=run.info.model,
            evaluation=load_evaluation(run.folders.results),
            curve=run.curve,
            export=export,
            export_folder=run.folders.exports,
        )
        for run, export in zip(runs, exports, strict=True)
    ]
    report = ReportData(
        name=name,
        capture=data.capture,
        parts=data.parts,
        models=models,
        simulated=simulated,
        gear=gear.model_dump(mode="json"),
        split_findings=data.split.findings,
        listening=summary_for(
            load_results(home),
            name,
            {run.info.model: run.info.key for run in runs},
            {run.info.model: run.metrics["esr"] for run in runs},
        ),
    )
    write_report(report, folder)


def survey(
    entries: Iterator[tuple[Prepared, Sequence[FinishedRun], bool]],
    settings: SurveySettings,
    root: Path,
    home: Path,
) -> None:
    from ampfit.listening.build.package import SurveyCapture, build_survey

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
    for sentence in build_survey(captures, settings, root / "survey", home).left_out:
        print(f"Listening test: {sentence}")


def _worth_hearing(parts: Parts) -> Samples:
    """The dry test part, in which passages are found, muted where the knobs leave the device silent."""
    from ampfit.evaluation.knobs.settings import by_setting, spans

    silent = [each.setting for each in by_setting(parts) if each.is_silent] if parts.knobs else []
    dry = joined_dry(parts.test)
    for segment, span in spans(parts.test):
        if segment.setting in silent:
            dry[span] = 0
    return dry
