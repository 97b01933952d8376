"""Write a capture's report and metrics.json."""

from pathlib import Path

from ampfit.files import write_json
from ampfit.listening.statistics.results import load_results, summary_for
from ampfit.report.data import ModelReport, ReportData
from ampfit.report.page import write_report
from ampfit.workspace.data import load_prepared
from ampfit.workspace.layout import Workspace
from ampfit.workspace.records import FinishedRun, current_runs
from ampfit.workspace.resolved import ReportPlan, read_plan


def run(workspace: Workspace, plan_file: Path) -> None:
    plan = read_plan(plan_file, ReportPlan)
    data, runs = load_prepared(workspace, plan.capture), current_runs(workspace, plan.capture, plan.models)
    keys = {run.info.model: run.info.key for run in runs}
    report = ReportData(
        name=plan.capture,
        capture=data.capture,
        parts=data.parts,
        models=[_model_report(run, workspace) for run in runs],
        simulated=plan.simulated,
        gear=plan.gear.model_dump(mode="json"),
        split_findings=data.split.findings,
        listening=summary_for(load_results(workspace.home), plan.capture, keys),
    )
    folder = workspace.reports(plan.capture)
    write_report(report, folder)
    write_json(folder / "metrics.json", {run.info.model: run.evaluation.metrics for run in runs})


def _model_report(run: FinishedRun, workspace: Workspace) -> ModelReport:
    return ModelReport(
        name=run.info.model,
        evaluation=run.evaluation,
        curve=run.curve,
        export=run.export_listing(),
        export_folder=run.folders.exports.relative_to(workspace.root).as_posix(),
    )
