"""Score a model on the test part, and time its playing."""

from dataclasses import replace
from pathlib import Path

from ampfit.evaluation.evaluate import evaluate, times_real_time
from ampfit.files import write_json
from ampfit.models.model import load_model
from ampfit.tracking.tracker import Tracker
from ampfit.workspace.data import Prepared, load_prepared
from ampfit.workspace.layout import RunFolders, Workspace
from ampfit.workspace.publishing import publish_run, save_evidence
from ampfit.workspace.records import FinishedRun, load_training, save_scores
from ampfit.workspace.resolved import EvaluatePlan, read_plan

HEADLINE = ("esr", "validation_esr", "times_real_time")  # what `dvc metrics show` has room for


def run(workspace: Workspace, plan_file: Path) -> None:
    plan = read_plan(plan_file, EvaluatePlan)
    data = load_prepared(workspace, plan.capture)
    finished = score(workspace.run_folders(plan.capture, plan.name), data, timed=True)
    metrics = finished.evaluation.metrics
    write_json(
        workspace.built("metrics", plan.capture, f"{plan.name}.json"),
        {name: metrics[name] for name in HEADLINE},
    )
    publish_run(Tracker(workspace.home), finished)
    print(f"{plan.capture}/{plan.name}: test ESR {metrics['esr']:.3g}")


def score(folders: RunFolders, data: Prepared, timed: bool) -> FinishedRun:
    model, record = load_model(folders.model), load_training(folders)
    evaluation = evaluate(model, data.parts)
    speed = {"times_real_time": times_real_time(model)} if timed else {}
    extra = {**speed, **record.metrics, **data.baseline, "latency_samples": data.capture.latency_samples or 0}
    evaluation = replace(evaluation, metrics={**evaluation.metrics, **extra})
    save_evidence(folders, data)
    save_scores(folders, record.info.key, evaluation, data.parts.sample_rate)
    return FinishedRun(record.info, record.curve, evaluation, folders)
