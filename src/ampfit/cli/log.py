"""`ampfit log`"""

from ampfit.cli.options import HERE, WorkspaceOption


def command(workspace: WorkspaceOption = HERE) -> None:
    """Send MLflow every finished run that it lacks."""
    from ampfit.tracking.tracker import Tracker
    from ampfit.workspace.layout import Workspace
    from ampfit.workspace.publishing import publish_graph, publish_sweeps

    opened = Workspace.at(workspace)
    tracker = Tracker(opened.home, strict=True)
    count = len(publish_graph(opened, tracker)) + publish_sweeps(opened, tracker)
    print(f"MLflow has every finished run in this workspace: {count}.")
