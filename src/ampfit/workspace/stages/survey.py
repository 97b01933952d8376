"""Package a blind listening test from the test parts."""

from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path

from ampfit.audio.parts import joined_dry, joined_wet
from ampfit.listening.build.package import SurveyCapture, build_survey
from ampfit.workspace.data import load_prepared
from ampfit.workspace.layout import Workspace
from ampfit.workspace.records import current_runs
from ampfit.workspace.resolved import ReportPlan, SurveyPlan, read_plan


def run(workspace: Workspace, plan_file: Path) -> None:
    plan = read_plan(plan_file, SurveyPlan)
    built = build_survey(list(_devices(workspace, plan)), plan.survey, workspace.root, workspace.home)
    for sentence in built.left_out:
        print(f"Listening test: {sentence}")


def _devices(workspace: Workspace, plan: SurveyPlan) -> Iterator[SurveyCapture]:
    for capture in plan.captures:
        if runs := current_runs(workspace, capture, plan.models):
            parts = load_prepared(workspace, capture).parts
            yield SurveyCapture(
                name=capture,
                sample_rate=parts.sample_rate,
                dry=joined_dry(parts.test),
                wet=joined_wet(parts.test),
                predictions={run.info.model: run.evaluation.predicted for run in runs},
                joins=tuple(accumulate(len(segment.dry) for segment in parts.test[:-1])),
                metrics={run.info.model: run.evaluation.metrics for run in runs},
                run_keys={run.info.model: run.info.key for run in runs},
                simulated=read_plan(workspace.resolved("report", capture), ReportPlan).simulated,
            )
