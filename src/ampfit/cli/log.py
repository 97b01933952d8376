"""`ampfit log`"""

from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.terminal import Terminal
from ampfit.tracking.tracker import Tracker
from ampfit.workspace.migration import open_workspace
from ampfit.workspace.run_log import log_runs


def command(workspace: WorkspaceOption = HERE) -> None:
    """Send MLflow every finished run that it lacks."""
    with Terminal() as terminal:
        opened = open_workspace(workspace, terminal)
        count = log_runs(opened, Tracker(opened.home, strict=True), terminal, everything=True)
    print(f"MLflow has every finished run in this workspace: {count}.")
