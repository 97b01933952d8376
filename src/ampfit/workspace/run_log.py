"""Tells MLflow what is on disk."""

import shutil
from pathlib import Path

import yaml

from ampfit.folders import RunFolders
from ampfit.listening.statistics.results import load_results, metrics_by_run
from ampfit.progress import OnProgress
from ampfit.task import FinishedRun
from ampfit.tracking.database import needs_rebuild, rebuilt
from ampfit.tracking.tracker import Tracker
from ampfit.workspace import records
from ampfit.workspace.layout import Workspace
from ampfit.workspace.tasks import get_task


def log_run(tracker: Tracker, run: FinishedRun) -> None:
    def write_artifacts(folder: Path) -> None:
        get_task(run.info.task).write_artifacts(run, folder)
        shutil.copyfile(run.folders.results / "evaluation.json", folder / "evaluation.json")
        shutil.copytree(run.folders.model, folder / "model", copy_function=shutil.copyfile)
        config = yaml.safe_dump(run.info.settings, sort_keys=False, allow_unicode=True)
        (folder / "config.yaml").write_text(config, encoding="utf-8")

    if all((run.folders.model / name).exists() for name in ("model.json", "weights.safetensors")):
        tracker.log_result(run.info, run.curve, run.metrics, write_artifacts)
        tracker.log_model(run.info, run.folders.model)
        if run.folders == run.published or records.is_exported(run.folders):
            tracker.log_files(run.info, "exports", filter(Path.is_file, run.folders.exports.glob("[!.]*")))


def log_runs(
    workspace: Workspace, tracker: Tracker, on_progress: OnProgress, everything: bool = False
) -> int:
    """Log the graph's finished runs, with their reports and listening results, and count them.

    With `everything`, or for a new database, also those of sweeps, of earlier/ and of removed models.
    """
    is_new, current, others = needs_rebuild(workspace.home, on_progress), records.graph_runs(workspace), []
    if everything or is_new:
        folders = (
            *workspace.earlier.glob("*/*/"),
            *workspace.sweeps.glob("*/*/*/"),
            *workspace.built("runs").glob("*/*/"),
        )
        others = [run for folder in folders if (run := records.load_finished(RunFolders.inside(folder)))]
    runs = {run.info.identity: run for run in (*others, *current)}
    for run in runs.values():
        log_run(tracker, run)
    for run in current:
        tracker.log_files(run.info, "report", workspace.built("reports", run.info.capture).glob("index.html"))
    tracker.log_metrics_by_key(metrics_by_run(load_results(workspace.home)))
    tracker.mark_earlier(records.replaced_data(workspace))
    if is_new and not tracker.failed:
        rebuilt(workspace.home)
    return len(runs)
