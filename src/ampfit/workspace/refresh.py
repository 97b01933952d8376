"""Carries new listening results into the reports and MLflow."""

from pathlib import Path

from ampfit.tracking.tracker import Tracker
from ampfit.workspace.graph import reproduce
from ampfit.workspace.layout import Workspace, is_workspace
from ampfit.workspace.params import read_params
from ampfit.workspace.publishing import publish_graph
from ampfit.workspace.records import current_runs


def refresh_reports(folder: Path) -> None:
    """Nothing is trained, and the survey stays as it is."""
    if not is_workspace(folder):
        return
    workspace = Workspace.at(folder)
    params = read_params(workspace.params)
    finished = [
        capture for capture in params.captures if current_runs(workspace, capture, tuple(params.models))
    ]
    if finished:
        reproduce(workspace, [f"report@{capture}" for capture in finished])
    publish_graph(workspace, Tracker(workspace.home))
