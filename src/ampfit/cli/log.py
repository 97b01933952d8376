"""`ampfit log`"""

from ampfit.cli.options import HERE, WorkspaceOption


def command(workspace: WorkspaceOption = HERE) -> None:
    """Send MLflow every finished run that it lacks."""
    from ampfit.tracking.tracker import Tracker
    from ampfit.workspace.layout import Workspace
    from ampfit.workspace.publishing import publish

    opened = Workspace.at(workspace)
    count = publish(opened, Tracker(opened.home, strict=True), everything=True)
    print(f"MLflow has every finished run in this workspace: {count}.")
