"""A workspace's captures and runs, for notebooks and scripts."""

from dataclasses import replace
from pathlib import Path

from ampfit.audio.parts import Parts
from ampfit.evaluation.ranking import Row
from ampfit.tracking.query import finished_rows
from ampfit.workspace.data import data_file, load_prepared
from ampfit.workspace.layout import Workspace
from ampfit.workspace.params import check_known, read_params
from ampfit.workspace.records import load_finished


def list_captures(workspace: Path | str) -> list[str]:
    """The captures in params.yaml that the graph has aligned and split."""
    opened = Workspace.at(workspace)
    return [name for name in read_params(opened.params).captures if data_file(opened, name).exists()]


def load_parts(workspace: Path | str, capture: str) -> Parts:
    """A capture's aligned training, validation and test parts."""
    opened = Workspace.at(workspace)
    check_known(capture, read_params(opened.params).captures, "capture")
    return load_prepared(opened, capture).parts


def list_runs(workspace: Path | str, capture: str | None = None, sweep: str | None = None) -> list[Row]:
    """The finished runs in MLflow, oldest first."""
    return finished_rows(Workspace.at(workspace).home, capture, sweep)


def with_earlier_marked(workspace: Path | str, rows: list[Row]) -> list[Row]:
    """Tell the graph's runs that have since been replaced from their namesakes in models/."""
    opened = Workspace.at(workspace)

    def is_replaced(row: Row) -> bool:
        now = None if row.sweep else load_finished(opened.run_folders(row.capture, row.model))
        return now is not None and now.evaluation.metrics["validation_esr"] != row.metrics["validation_esr"]

    return [replace(row, model=f"{row.model} (earlier)") if is_replaced(row) else row for row in rows]
