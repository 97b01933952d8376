"""Read a capture's takes, or simulate them."""

from pathlib import Path

from ampfit.capture.capture import Capture, save_capture
from ampfit.capture.ingest import ingest
from ampfit.config.capture import IngestSettings
from ampfit.config.project import Signals
from ampfit.workspace.layout import Workspace, shown
from ampfit.workspace.resolved import IngestPlan, read_plan


def run(workspace: Workspace, plan_file: Path) -> None:
    plan = read_plan(plan_file, IngestPlan)
    capture = read_signals(plan.signals, plan.ingest, workspace.home)
    save_capture(capture, workspace.built("ingest", plan.capture))
    takes = "1 take" if len(capture.takes) == 1 else f"{len(capture.takes)} takes"
    simulated = ", through a simulated device" if plan.signals.chain else ""
    print(f"{plan.capture}: {takes}, {capture.seconds:.1f} s at {capture.sample_rate} Hz{simulated}")


def read_signals(signals: Signals, settings: IngestSettings, home: Path) -> Capture:
    if signals.dry and signals.wet:
        return ingest(signals.dry, signals.wet, Path(shown(home)), settings)
    from ampfit.workspace.simulation import simulate

    return simulate(signals, settings, home)
