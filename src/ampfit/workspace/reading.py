"""A workspace's captures and runs, for `ampfit compare`, notebooks and scripts. It may be read-only."""

import os
from dataclasses import replace
from pathlib import Path

from ampfit.audio.parts import Parts
from ampfit.config.yaml_text import read_yaml
from ampfit.evaluation.ranking import Row
from ampfit.folders import RunFolders
from ampfit.progress import OnProgress, ignore
from ampfit.tracking.database import needs_rebuild
from ampfit.tracking.query import finished_rows
from ampfit.tracking.tracker import Tracker
from ampfit.workspace import records
from ampfit.workspace.layout import Workspace
from ampfit.workspace.migration import open_workspace
from ampfit.workspace.moving import has_files
from ampfit.workspace.params import check_known
from ampfit.workspace.run_log import log_runs

EARLIER = " (earlier)"


def list_runs(
    workspace: Path | str,
    capture: str | None = None,
    sweep: str | None = None,
    on_progress: OnProgress = ignore,
) -> list[Row]:
    """The finished runs in MLflow, oldest first.

    Those on replaced recordings, or of a capture that has left params.yaml, are of "CAPTURE (earlier)".
    """
    opened = Workspace.at(workspace)
    if opened.journal.exists() and os.access(opened.root, os.W_OK):
        open_workspace(opened.root, on_progress)
    mend_store(opened, on_progress)
    replaced, listed = records.replaced_data(opened), _names(opened, "captures", "datasets")

    def is_earlier(row: Row) -> bool:
        # A shared server also has other workspaces' captures, of which this one has no files.
        is_dropped = row.capture not in listed and has_files(opened, "capture", row.capture)
        return is_dropped or row.data_hash in replaced.get(row.capture, ())

    rows = (
        replace(row, capture=row.capture + EARLIER)
        if is_earlier(row)
        else replace(row, workspace=opened.place() if row.capture in listed else None)
        for row in finished_rows(opened.home, sweep=sweep)
    )
    return [row for row in rows if capture in (None, row.capture)]


def mend_store(workspace: Workspace, on_progress: OnProgress) -> None:
    """Before MLflow is read: a damaged store is made again from the runs on disk."""
    if needs_rebuild(workspace.home, on_progress):
        log_runs(
            open_workspace(workspace.root, on_progress), Tracker(workspace.home, strict=True), on_progress
        )


def with_earlier_marked(workspace: Path | str, rows: list[Row]) -> list[Row]:
    """Set `is_replaced` on each run whose model in models/ has since been retrained."""
    opened = Workspace.at(workspace)

    def is_replaced(row: Row) -> bool:
        now = records.stored_evaluation(opened.published(row.capture, row.model)).get("metrics", {})
        return bool(now) and not row.sweep and now.get(row.objective) != row.metrics[row.objective]

    return [replace(row, is_replaced=is_replaced(row)) for row in rows]


def kept_folder(workspace: Path | str, row: Row) -> Path | None:
    """Where a replaced run's model went."""
    for folder in sorted((Workspace.at(workspace).earlier / row.capture).glob("*/")):
        kept = records.load_finished(RunFolders.inside(folder))
        if kept and (kept.info.model, kept.metrics[row.objective]) == (row.model, row.metrics[row.objective]):
            return folder
    return None


def list_captures(workspace: Path | str) -> list[str]:
    """The captures in params.yaml that the graph has aligned and split."""
    opened = Workspace.at(workspace)
    return [name for name in _names(opened, "captures") if records.data_hash(opened, name)]


def load_parts(workspace: Path | str, capture: str) -> Parts:
    """A capture's aligned training, validation and test parts."""
    opened = Workspace.at(workspace)
    check_known(capture, _names(opened, "captures"), "capture")
    parts: Parts = records.load_data(opened, capture).parts
    return parts


def _names(workspace: Workspace, *sections: str) -> list[str]:
    """Only the names are read, so a fault elsewhere in params.yaml does not hide them."""
    document = read_yaml(workspace.params)
    found = [document.get(section) or () for section in sections] if isinstance(document, dict) else []
    return [str(name) for names in found for name in names]
