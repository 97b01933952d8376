"""Check a capture, and remove its latency."""

from pathlib import Path

from ampfit.capture.align.alignment import align
from ampfit.capture.capture import load_capture, save_capture
from ampfit.workspace.layout import Workspace
from ampfit.workspace.resolved import AlignPlan, read_plan


def run(workspace: Workspace, plan_file: Path) -> None:
    plan = read_plan(plan_file, AlignPlan)
    capture = align(load_capture(workspace.built("ingest", plan.capture)), plan.align)
    save_capture(capture, workspace.built("align", plan.capture))
    latency = capture.latency_samples or 0
    side = "early" if latency < 0 else "late"
    print(f"{plan.capture}: latency {latency} samples" + (f" (the wet signal was {side})" if latency else ""))
    for finding in capture.findings:
        print(f"  {finding.severity} [{finding.code}] {finding.message}")
