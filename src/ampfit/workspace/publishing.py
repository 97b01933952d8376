"""Tells MLflow what is on disk."""

import shutil
from dataclasses import asdict
from pathlib import Path

import yaml

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import joined_dry, joined_wet
from ampfit.files import write_json
from ampfit.listening.statistics.results import load_results, metrics_by_run
from ampfit.tracking.tracker import Tracker
from ampfit.workspace.data import Prepared
from ampfit.workspace.layout import RunFolders, Workspace
from ampfit.workspace.records import FinishedRun, current_runs, load_finished
from ampfit.workspace.resolved import SurveyPlan, read_plan

LOGGED_SECONDS = 40  # the whole test part of a three-minute capture


def save_evidence(folders: RunFolders, data: Prepared) -> None:
    """Keep the device's side of the comparison with a run's results, since the capture may change later."""
    parts = data.parts
    for name, samples in (("dry", joined_dry(parts.test)), ("wet", joined_wet(parts.test))):
        write_audio(
            folders.results / f"{name}.wav", samples[: LOGGED_SECONDS * parts.sample_rate], parts.sample_rate
        )
    findings = [asdict(finding) for finding in (*data.capture.findings, *data.split.findings)]
    write_json(folders.results / "findings.json", findings)


def publish_run(tracker: Tracker, run: FinishedRun) -> None:
    def write_artifacts(folder: Path) -> None:
        for name in ("dry.wav", "wet.wav", "predicted.wav"):
            samples, rate = read_mono(run.folders.results / name)
            write_audio(folder / "audio" / name, samples[: LOGGED_SECONDS * rate], rate)
        for name in ("evaluation.json", "findings.json"):
            shutil.copyfile(run.folders.results / name, folder / name)
        shutil.copytree(run.folders.model, folder / "model")
        config = yaml.safe_dump(run.info.settings, sort_keys=False, allow_unicode=True)
        (folder / "config.yaml").write_text(config, encoding="utf-8")

    tracker.log_result(run.info, run.curve, run.evaluation.metrics, write_artifacts)
    tracker.log_files(run.info, "exports", run.folders.exports.glob("[!.]*"))


def publish_graph(workspace: Workspace, tracker: Tracker) -> list[FinishedRun]:
    """Log every finished run of the graph, with its report and listening results, and return them."""
    runs = []
    if workspace.resolved("survey").exists():
        listed = read_plan(workspace.resolved("survey"), SurveyPlan)
        runs = [run for capture in listed.captures for run in current_runs(workspace, capture, listed.models)]
    for run in runs:
        publish_run(tracker, run)
        tracker.log_files(run.info, "report", workspace.reports(run.info.capture).glob("index.html"))
    tracker.log_metrics_by_key(metrics_by_run(load_results(workspace.home)))
    return runs


def publish_sweeps(workspace: Workspace, tracker: Tracker) -> int:
    count = 0
    for folder in workspace.sweeps.glob("*/*/*/"):
        if run := load_finished(RunFolders.inside(folder)):
            publish_run(tracker, run)
            count += 1
    return count
