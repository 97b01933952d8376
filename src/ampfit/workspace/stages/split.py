"""Split a capture into its parts, and fit the linear filter that every network must beat."""

from pathlib import Path

from ampfit.capture.capture import Capture, load_capture
from ampfit.capture.split import cut_parts, plan_split, save_split
from ampfit.config.capture import SplitSettings
from ampfit.evaluation.evaluate import linear_baseline
from ampfit.files import write_document
from ampfit.workspace.data import (
    BASELINE_FORMAT,
    DATA_FORMAT,
    FORMAT_VERSION,
    Prepared,
    baseline_file,
    data_file,
)
from ampfit.workspace.fingerprints import data_fingerprint
from ampfit.workspace.layout import Workspace
from ampfit.workspace.resolved import SplitPlan, read_plan


def run(workspace: Workspace, plan_file: Path) -> None:
    plan = read_plan(plan_file, SplitPlan)
    data = prepare(load_capture(workspace.built("align", plan.capture)), plan.split)
    save_split(data.split, workspace.built("split", plan.capture, "split.json"))
    write_document(data_file(workspace, plan.capture), DATA_FORMAT, FORMAT_VERSION, {"hash": data.data_hash})
    write_document(
        baseline_file(workspace, plan.capture), BASELINE_FORMAT, FORMAT_VERSION, {"metrics": data.baseline}
    )

    parts = data.parts
    seconds = [
        sum(len(s.dry) for s in part) / parts.sample_rate
        for part in (parts.train, parts.validation, parts.test)
    ]
    print(
        f"{plan.capture}: {seconds[0]:.1f} s to train on, {seconds[1]:.1f} s to validate, "
        f"{seconds[2]:.1f} s to test"
    )
    for finding in data.split.findings:
        print(f"  {finding.severity} [{finding.code}] {finding.message}")


def prepare(aligned: Capture, settings: SplitSettings) -> Prepared:
    split = plan_split(aligned, settings)
    parts = cut_parts(aligned, split)
    return Prepared(aligned, split, parts, data_fingerprint(parts), linear_baseline(parts))
