"""What each stage does with its plan: find the task, hand it the folders, keep the record, tell MLflow.

`dvc repro`, `ampfit fit` and sweeps all come here.
"""

import os
import shutil
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ampfit import __version__
from ampfit.config.base import parse
from ampfit.errors import AmpfitError, ConfigError
from ampfit.files import write_json, write_text
from ampfit.tasks.task import FinishedRun, RunFolders, Task, get_source
from ampfit.terminal import Terminal
from ampfit.workspace import earlier, lock, plans, records
from ampfit.workspace.fingerprints import files_under, value_fingerprint
from ampfit.workspace.layout import Workspace
from ampfit.workspace.outputs import copy_file
from ampfit.workspace.stages import Stage, tell

if TYPE_CHECKING:
    from ampfit.tracking.info import RunInfo
    from ampfit.tracking.tracker import Tracker


@dataclass(frozen=True)
class Cell:
    """One model on one capture, in the graph or in a sweep."""

    workspace: Workspace
    task: Task[Any, Any]
    data: Any
    folders: RunFolders
    circumstances: plans.Circumstances
    tracker: "Tracker"
    sweep: str = ""


def run(stage: Stage, workspace: Workspace, plan_file: Path) -> None:
    plan: Any = plans.read_plan(plan_file, plans.PLANS[stage.name])
    WORK[stage.name](_cell(workspace, plan.capture, plan.name) if stage.scope == "model" else workspace, plan)


def ingest(workspace: Workspace, plan: plans.IngestPlan) -> None:
    source, folders = get_source(plan.source), workspace.data_folders(plan.capture)
    if held := list(files_under(earlier.held_data(workspace, plan.capture))):
        for file in held:
            copy_file(
                file, folders.ingest / file.relative_to(earlier.held_data(workspace, plan.capture)), link=True
            )
        print(f"{plan.capture}: using what was read from its recordings before")
    else:
        source.ingest(
            plan.capture,
            parse(source.signals, plan.signals, plan.capture),
            plan.ingest,
            workspace.home,
            folders,
        )


def align(workspace: Workspace, plan: plans.AlignPlan) -> None:
    from ampfit.tasks.device.task import CAPTURES

    CAPTURES.align(plan.capture, plan.align, workspace.data_folders(plan.capture))


def separate(workspace: Workspace, plan: plans.SeparatePlan) -> None:
    from ampfit.tasks.songs.source import DATASETS

    DATASETS.separate(plan.capture, plan.separator, workspace.home, workspace.data_folders(plan.capture))


def split(workspace: Workspace, plan: plans.SplitPlan) -> None:
    source, folders = plans.source_of(workspace, plan.capture), workspace.data_folders(plan.capture)
    records.save_data_hash(workspace, plan.capture, source.split(plan.capture, plan.split, folders).data_hash)


def train(cell: Cell, plan: plans.TrainPlan) -> None:
    from ampfit.training.job import Job

    workspace, folders, info = cell.workspace, cell.folders, describe(cell, plan)
    if not cell.sweep:
        _stop_with_dvc()
        tell(workspace, list(earlier.make_way(workspace, plan.capture, plan.name, info.key)))
    model = parse(cell.task.families[plan.model["family"]], plan.model, plan.name)
    checkpoints, label = workspace.checkpoints(info.key), f"{plan.capture}/{plan.name}"
    if misfit := cell.task.misfit(cell.data, model, workspace.home):
        if cell.sweep:
            raise ConfigError(misfit)
        print(f"{label} is left out. {misfit}")  # every model meets every data set, and need not suit each
        return records.save_left_out(folders, cell.task.curve)
    with cell.tracker.training(info) as add_point, Terminal() as terminal:
        job = Job(cell.circumstances.runtime, checkpoints, label, None, add_point, workspace.home, terminal)
        trained = cell.task.train(cell.data, model, plan.recipe, job, folders.model)
        records.save_training(folders, info.model_copy(update={"used": trained.used}), trained)
    if not cell.sweep:  # a sweep's are left for the run that `ampfit promote` adds to the graph
        shutil.rmtree(checkpoints, ignore_errors=True)


def evaluate(cell: Cell, plan: plans.EvaluatePlan) -> None:
    from ampfit.workspace.publishing import publish_run

    metrics_file = cell.workspace.built("metrics", plan.capture, f"{plan.name}.json")
    if records.is_left_out(cell.folders):
        cell.folders.results.mkdir(parents=True, exist_ok=True)
        return write_json(metrics_file, {})
    # A sweep times its models at its end, when they have the machine to themselves.
    metrics = cell.task.evaluate(cell.data, cell.folders) | (
        {} if cell.sweep else cell.task.speed(cell.folders)
    )
    records.save_scores(cell.folders, metrics)
    if not cell.sweep:
        headline = {name: metrics[name] for name in cell.task.headline}
        write_json(metrics_file, headline)
        publish_run(cell.tracker, finished(cell, plan.capture, plan.name))
    print(f"{plan.capture}/{plan.name}: test {cell.task.score(metrics)}")


def export(cell: Cell, plan: plans.ExportPlan) -> None:
    if records.is_left_out(cell.folders):
        return cell.folders.exports.mkdir(parents=True, exist_ok=True)
    cell.task.export(cell.data, finished(cell, plan.capture, plan.name), plan.gear, plan.export)


def report(workspace: Workspace, plan: plans.ReportPlan) -> None:
    runs, folder = records.current_runs(workspace, plan.capture, plan.models), workspace.reports(plan.capture)
    if not runs:
        raise ConfigError(
            f"No model has been evaluated on '{plan.capture}'. Run `dvc repro`. If that says that every "
            "model is left out, add one to params.yaml that can learn it."
        )
    source, data = plans.source_of(workspace, plan.capture), records.load_data(workspace, plan.capture)
    source.report(data, runs, plan.gear, plan.simulated, workspace.home, folder)
    write_json(folder / "metrics.json", {run.info.model: run.metrics for run in runs})


def survey(workspace: Workspace, plan: plans.SurveyPlan) -> None:
    from ampfit.tasks.device.task import CAPTURES  # listeners compare a device with its models

    if not plan.captures:  # DVC would warn of an empty folder
        return write_text(workspace.root / "survey/none.txt", "A listening test needs a capture.\n")

    def entries() -> Iterator[tuple[Any, Sequence[FinishedRun], bool]]:
        for capture in plan.captures:
            if runs := records.current_runs(workspace, capture, plan.models):
                simulated = plans.read_plan(workspace.resolved("report", capture), plans.ReportPlan).simulated
                try:
                    data = records.load_data(workspace, capture)
                except AmpfitError as error:
                    print(f"Listening test: {capture} is left out. {error}")
                else:
                    yield data, runs, simulated

    CAPTURES.survey(entries(), plan.survey, workspace.root, workspace.home)


WORK: dict[str, Any] = {
    work.__name__: work for work in (ingest, align, separate, split, train, evaluate, export, report, survey)
}


def run_key(plan: plans.TrainPlan, data_hash: str) -> str:
    return value_fingerprint([plan.model_dump(mode="json", exclude={"capture", "name"}), data_hash])


def describe(cell: Cell, plan: plans.TrainPlan) -> "RunInfo":
    from ampfit.tracking.info import Dataset, RunInfo, origin_of

    circumstances, data = cell.circumstances, cell.data
    source = cell.workspace.data_folders(plan.capture).split.relative_to(cell.workspace.root).as_posix()
    return RunInfo(
        capture=plan.capture,
        model=plan.name,
        key=run_key(plan, data.data_hash),
        data_hash=data.data_hash,
        code_version=f"{__version__}+{plan.code}",
        settings={
            "model": plan.model,
            **plan.recipe.model_dump(mode="json", include=set(cell.task.recipe_sections)),
            **circumstances.capture.model_dump(
                mode="json", include=set(get_source(cell.task.source).sections)
            ),
            **circumstances.runtime.model_dump(mode="json"),
        },
        overrides=circumstances.overrides,
        sweep=cell.sweep,
        task=cell.task.name,
        objective=cell.task.objective,
        curve=cell.task.curve,
        dataset=Dataset(name=plan.capture, digest=data.data_hash, seconds=data.seconds, source=source),
        origin=origin_of(cell.workspace.home, "pipeline/train.py"),
    )


def _cell(workspace: Workspace, capture: str, model: str) -> Cell:
    from ampfit.tracking.tracker import Tracker
    from ampfit.workspace.publishing import warn

    circumstances = plans.read_plan(workspace.resolved("circumstances", capture, model), plans.Circumstances)
    task, data = plans.task_of(workspace, capture, model), records.load_data(workspace, capture)
    return Cell(
        workspace,
        task,
        data,
        workspace.run_folders(capture, model),
        circumstances,
        Tracker(workspace.home, on_progress=warn),
    )


def finished(cell: Cell, capture: str, model: str) -> FinishedRun:
    if not (run := records.load_finished(cell.folders)):
        raise ConfigError(f"'{model}' has not been evaluated on '{capture}'. Run `dvc repro`.")
    return run


def _stop_with_dvc() -> None:
    """If only DVC is killed, nobody would collect this model. Its checkpoint waits for the next run."""
    ancestors = lock.up_to_dvc()

    def watch() -> None:
        while all(map(lock.is_alive, ancestors)):
            time.sleep(0.2)
        os._exit(1)

    if ancestors:
        threading.Thread(target=watch, daemon=True).start()
