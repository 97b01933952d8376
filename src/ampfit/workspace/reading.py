"""A workspace's captures and runs, for `ampfit compare`, notebooks and scripts."""

from dataclasses import replace
from pathlib import Path

from ampfit.audio.parts import Parts
from ampfit.evaluation.ranking import Row
from ampfit.tasks.task import RunFolders
from ampfit.tracking.query import finished_rows
from ampfit.workspace.earlier import replaced_data
from ampfit.workspace.layout import Workspace
from ampfit.workspace.params import check_known, read_params
from ampfit.workspace.publishing import mend_store
from ampfit.workspace.records import current_data_hash, load_data, load_finished

EARLIER = " (earlier)"


def list_runs(workspace: Path | str, capture: str | None = None, sweep: str | None = None) -> list[Row]:
    """The finished runs in MLflow, oldest first. Those on replaced recordings are of "CAPTURE (earlier)"."""
    opened = Workspace.at(workspace)
    mend_store(opened)
    replaced = replaced_data(opened)
    rows = (
        replace(row, capture=row.capture + EARLIER) if row.data_hash in replaced.get(row.capture, ()) else row
        for row in finished_rows(opened.home, sweep=sweep)
    )
    return [row for row in rows if capture in (None, row.capture)]


def with_earlier_marked(workspace: Path | str, rows: list[Row]) -> list[Row]:
    """Tell the graph's runs that have since been retrained from their namesakes in models/."""
    opened = Workspace.at(workspace)

    def is_replaced(row: Row) -> bool:
        now = None if row.sweep else load_finished(opened.run_folders(row.capture, row.model))
        return now is not None and now.metrics[row.objective] != row.metrics[row.objective]

    return [replace(row, is_replaced=is_replaced(row)) for row in rows]


def kept_folder(workspace: Path | str, row: Row) -> Path | None:
    """Where a replaced run's model went."""
    for folder in sorted((Workspace.at(workspace).earlier / row.capture).glob("*/")):
        kept = load_finished(RunFolders.inside(folder))
        if kept and (kept.info.model, kept.metrics[row.objective]) == (row.model, row.metrics[row.objective]):
            return folder
    return None


def list_captures(workspace: Path | str) -> list[str]:
    """The captures in params.yaml that the graph has aligned and split."""
    opened = Workspace.at(workspace)
    return [name for name in read_params(opened.params).captures if current_data_hash(opened, name)]


def load_parts(workspace: Path | str, capture: str) -> Parts:
    """A capture's aligned training, validation and test parts."""
    opened = Workspace.at(workspace)
    check_known(capture, read_params(opened.params).captures, "capture")
    parts: Parts = load_data(opened, capture).parts
    return parts
