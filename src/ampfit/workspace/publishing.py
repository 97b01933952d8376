"""Tells MLflow what is on disk."""

import shutil
import sys
from pathlib import Path

import yaml

from ampfit.progress import Progress
from ampfit.tasks.task import FinishedRun, RunFolders, get_task
from ampfit.tracking.database import needs_rebuild, rebuilt
from ampfit.tracking.tracker import Tracker
from ampfit.workspace.earlier import replaced_data
from ampfit.workspace.layout import Workspace
from ampfit.workspace.outputs import Outputs
from ampfit.workspace.records import current_runs, load_finished


def warn(progress: Progress) -> None:
    print(f"Warning: {progress.message}", file=sys.stderr)


def publish_run(tracker: Tracker, run: FinishedRun) -> None:
    def write_artifacts(folder: Path) -> None:
        get_task(run.info.task).write_artifacts(run, folder)
        shutil.copyfile(run.folders.results / "evaluation.json", folder / "evaluation.json")
        shutil.copytree(run.folders.model, folder / "model")
        config = yaml.safe_dump(run.info.settings, sort_keys=False, allow_unicode=True)
        (folder / "config.yaml").write_text(config, encoding="utf-8")

    if all((run.folders.model / name).exists() for name in ("model.json", "weights.safetensors")):
        tracker.log_result(run.info, run.curve, run.metrics, write_artifacts)
        tracker.log_model(run.info, run.folders.model)
        tracker.log_files(run.info, "exports", filter(Path.is_file, run.folders.exports.glob("[!.]*")))


def graph_runs(workspace: Workspace) -> list[FinishedRun]:
    return [
        run for capture, model in workspace.configured() for run in current_runs(workspace, capture, [model])
    ]


def publish(workspace: Workspace, tracker: Tracker, everything: bool = False) -> int:
    """Log the graph's finished runs, with their reports and listening results, and count them.

    With `everything`, or for a new database, also those of sweeps, of earlier/ and of removed models.
    """
    from ampfit.listening.statistics.results import load_results, metrics_by_run

    is_new = needs_rebuild(workspace.home, warn)
    current, others = graph_runs(workspace), []
    if everything or is_new:
        folders = [
            RunFolders.inside(path)
            for path in (*workspace.earlier.glob("*/*/"), *workspace.sweeps.glob("*/*/*/"))
        ]
        folders += [workspace.run_folders(*path.parts[-2:]) for path in workspace.built("train").glob("*/*/")]
        others = [run for run in map(load_finished, folders) if run and run not in current]
    outputs = Outputs(workspace)
    whole = (run for run in current if not outputs.is_edited(run.folders.model))
    runs = {run.info.identity: run for run in (*others, *whole)}
    for run in runs.values():
        publish_run(tracker, run)
    for run in current:
        tracker.log_files(run.info, "report", workspace.reports(run.info.capture).glob("index.html"))
    tracker.log_metrics_by_key(metrics_by_run(load_results(workspace.home)))
    tracker.mark_earlier(replaced_data(workspace))
    if is_new and not tracker.failed:
        rebuilt(workspace.home)
    return len(runs)


def mend_store(workspace: Workspace) -> None:
    """Before MLflow is read."""
    if needs_rebuild(workspace.home, warn):
        publish(workspace, Tracker(workspace.home, strict=True))
