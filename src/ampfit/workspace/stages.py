"""What each stage does with its plan: find the task, hand it the folders, keep the record, tell MLflow.

`dvc repro`, `ampfit fit` and sweeps all come here. dvc.yaml draws the graph.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ampfit.config.base import parse
from ampfit.errors import AmpfitError, ConfigError
from ampfit.files import remove, write_json, write_text
from ampfit.folders import RunFolders
from ampfit.progress import OnProgress, Progress
from ampfit.task import FinishedRun, Task
from ampfit.tracking.info import Dataset, RunInfo, origin_of
from ampfit.tracking.tracker import Tracker
from ampfit.training.job import Job
from ampfit.version import __version__
from ampfit.workspace import archive, device, plans, recordings, records
from ampfit.workspace.layout import Workspace
from ampfit.workspace.publish import publish
from ampfit.workspace.run_log import log_run
from ampfit.workspace.tasks import task_for


@dataclass(frozen=True)
class Run:
    """One model on one capture, in the graph or in a sweep."""

    workspace: Workspace
    task: Task[Any, Any, Any]
    data: Any
    folders: RunFolders
    published: RunFolders
    context: plans.RunContext
    tracker: Tracker
    sweep: str = ""


def run_stage(workspace: Workspace, stage: str, names: Sequence[str], on_progress: OnProgress) -> None:
    """Run a stage on its plan. `names` is empty, (capture,) or (capture, model)."""
    kind, work = STAGES[stage]
    plan = plans.read_plan(workspace.plan(stage, *names), kind)
    work(
        _open_run(workspace, names[0], names[1], on_progress) if len(names) == 2 else workspace,
        plan,
        on_progress,
    )
    if len(names) == 2 or stage == "report":
        publish(workspace, on_progress, names[0])


def align(workspace: Workspace, plan: plans.AlignPlan, on_progress: OnProgress) -> None:
    device.align(plan.capture, plan.align, workspace.data_folders(plan.capture), on_progress)


def separate(workspace: Workspace, plan: plans.SeparatePlan, on_progress: OnProgress) -> None:
    task: Any = plans.listing_of(workspace, plan.capture).task
    task.separate(
        plan.capture, plan.separator, workspace.home, workspace.data_folders(plan.capture), on_progress
    )


def split(workspace: Workspace, plan: plans.SplitPlan, on_progress: OnProgress) -> None:
    task = plans.listing_of(workspace, plan.capture).task
    data = task.split(plan.capture, plan.split, workspace.data_folders(plan.capture), on_progress)
    records.save_data_hash(workspace, plan.capture, data.data_hash)


def train(run: Run, plan: plans.TrainPlan, on_progress: OnProgress) -> None:
    home, info, label = run.workspace.home, run_info(run, plan), f"{plan.capture}/{plan.name}"
    model = parse(run.task.families[plan.model["family"]], plan.model, plan.name)
    if why := run.task.why_untrainable(run.data, model, home):
        if run.sweep:
            raise ConfigError(why)
        # In the graph every model meets every capture, and need not suit each.
        on_progress(Progress("", f"{label} is left out. {why}"))
        return records.save_left_out(run.folders, run.task.curve)
    checkpoints = run.workspace.checkpoints(info.key)
    with run.tracker.training(info) as add_point:
        job = Job(
            run.context.runtime, checkpoints, label, on_point=add_point, home=home, on_progress=on_progress
        )
        trained = run.task.train(run.data, model, plan.recipe, job, run.folders.model)
        records.save_training(run.folders, info.model_copy(update={"used": trained.used}), trained)
    if not run.sweep:  # a sweep keeps its checkpoints, so that a promoted run need not train again
        remove(checkpoints)


def evaluate(run: Run, plan: plans.ModelPlan, on_progress: OnProgress) -> None:
    metrics_file = run.workspace.built("metrics", plan.capture, f"{plan.name}.json")
    if records.is_left_out(run.folders):
        run.folders.results.mkdir(parents=True, exist_ok=True)
        return write_json(metrics_file, {})
    metrics = run.task.evaluate(run.data, run.folders, records.stored_run(run.folders), on_progress)
    # A sweep times its models at its end, when they have the machine to themselves.
    records.save_scores(run.folders, metrics := metrics | ({} if run.sweep else run.task.speed(run.folders)))
    if not run.sweep:
        write_json(metrics_file, {name: metrics[name] for name in run.task.headline})
        log_run(run.tracker, finished(run, plan))
    on_progress(Progress(f"{plan.capture}/{plan.name}", f"test {run.task.score(metrics)}"))


def export(run: Run, plan: plans.ExportPlan, on_progress: OnProgress) -> None:
    if records.is_left_out(run.folders):
        return run.folders.exports.mkdir(parents=True, exist_ok=True)
    run.task.export(run.data, finished(run, plan), plan.gear, plan.export, run.workspace.root, on_progress)
    records.mark_exported(run.folders)


def report(workspace: Workspace, plan: plans.ReportPlan, on_progress: OnProgress) -> None:
    runs = records.current_runs(workspace, plan.capture, plan.models)
    if not runs:
        raise ConfigError(
            f"No model has been evaluated on '{plan.capture}'. Run `dvc repro`. If that says that every "
            "model is left out, add one to params.yaml that can learn it."
        )
    task, folder = plans.listing_of(workspace, plan.capture).task, workspace.built("reports", plan.capture)
    data = records.load_data(workspace, plan.capture)
    task.report(data, runs, plan.gear, plan.simulated, workspace.home, folder)
    write_json(folder / "metrics.json", {run.info.model: run.metrics for run in runs})


def survey(workspace: Workspace, plan: plans.SurveyPlan, on_progress: OnProgress) -> None:
    def captures() -> Iterator[tuple[Any, Sequence[FinishedRun], bool]]:
        for name in plan.captures:
            if runs := records.current_runs(workspace, name, plan.models):
                simulated = plans.read_plan(workspace.plan("report", name), plans.ReportPlan).simulated
                try:
                    data = records.load_data(workspace, name)
                except AmpfitError as error:
                    on_progress(Progress("Listening test", f"{name} is left out. {error}"))
                else:
                    yield data, runs, simulated

    if plan.captures:
        device.survey(captures(), plan.survey, workspace.built("survey"), workspace.home, on_progress)
    else:  # DVC would warn of an empty folder
        write_text(workspace.built("survey", "none.txt"), "A listening test needs a capture.\n")


def archive_recordings(workspace: Workspace, plan: plans.ArchivePlan, on_progress: OnProgress) -> None:
    archive.write_archive(workspace, archive.RECORDINGS, (workspace.home / name for name in plan.files))


STAGES: dict[str, tuple[type[plans.Plan], Callable[[Any, Any, OnProgress], None]]] = {
    "ingest": (plans.IngestPlan, recordings.ingest),
    "align": (plans.AlignPlan, align),
    "separate": (plans.SeparatePlan, separate),
    "split": (plans.SplitPlan, split),
    "train": (plans.TrainPlan, train),
    "evaluate": (plans.ModelPlan, evaluate),
    "export": (plans.ExportPlan, export),
    "report": (plans.ReportPlan, report),
    "survey": (plans.SurveyPlan, survey),
    "archive": (plans.ArchivePlan, archive_recordings),
}


def run_info(run: Run, plan: plans.TrainPlan) -> RunInfo:
    context, data, task = run.context, run.data, run.task
    source = run.workspace.data_folders(plan.capture).split.relative_to(run.workspace.root).as_posix()
    revisions = ".".join(f"{name}{number}" for name, number in sorted(plan.revisions.items()))
    return RunInfo(
        capture=plan.capture,
        model=plan.name,
        key=plan.key(data.data_hash),
        data_hash=data.data_hash,
        code_version=f"{__version__}+{revisions}",
        settings={
            "model": plan.model,
            **plan.recipe.model_dump(mode="json", include=set(task.recipe_sections)),
            **context.capture.model_dump(mode="json", include=set(task.sections)),
            **context.runtime.model_dump(mode="json"),
        },
        overrides=context.overrides,
        sweep=run.sweep,
        task=task.name,
        objective=task.objective,
        curve=task.curve,
        dataset=Dataset(name=plan.capture, digest=data.data_hash, seconds=data.seconds, source=source),
        origin=origin_of(run.workspace.home, "pipeline/train.py"),
    )


def finished(run: Run, plan: plans.ModelPlan) -> FinishedRun:
    if not (found := records.load_finished(run.folders, run.published)):
        raise ConfigError(f"'{plan.name}' has not been evaluated on '{plan.capture}'. Run `dvc repro`.")
    return found


def _open_run(workspace: Workspace, capture: str, model: str, on_progress: OnProgress) -> Run:
    plan = plans.read_plan(workspace.plan("train", capture, model), plans.TrainPlan)
    return Run(
        workspace,
        task_for(plan.model["family"]),
        records.load_data(workspace, capture),
        workspace.run_folders(capture, model),
        workspace.published(capture, model),
        plans.read_plan(workspace.plan("context", capture, model), plans.RunContext),
        Tracker(workspace.home, on_progress=on_progress),
    )
