"""Bring MLflow up to date, and print the comparison table and where the files are."""

import sys
from collections import defaultdict
from collections.abc import Iterable

from ampfit.listening.build.site import missing_key_warning
from ampfit.report.table import format_table
from ampfit.tracking.tracker import Tracker
from ampfit.workspace.layout import Workspace, shown
from ampfit.workspace.publishing import publish_graph
from ampfit.workspace.records import FinishedRun


def run(workspace: Workspace, capture: str | None = None) -> None:
    published = publish_graph(workspace, Tracker(workspace.home))
    runs = [run for run in published if capture in (None, run.info.capture)]
    print(f"\n{format_table([run.row() for run in runs]).rstrip()}\n")
    for players, files in _files_by_players(runs).items():
        _print_list(f"For {players}:", files)
    captures = dict.fromkeys(run.info.capture for run in runs)
    _print_list("Report:", (shown(workspace.reports(name) / "index.html") for name in captures))
    _print_list("Listening test:", [shown(workspace.root / "survey" / "package.zip")])
    _print_list("Every run, in MLflow:", [f"ampfit ui{workspace.option()}"])
    if workspace.root == workspace.home and (warning := missing_key_warning(workspace.root)):
        print(warning, file=sys.stderr)


def _files_by_players(runs: Iterable[FinishedRun]) -> dict[str, list[str]]:
    files = defaultdict(list)
    for run in runs:
        for written in run.export_listing().get("files", []):
            files[written["players"]].append(shown(run.folders.exports / written["file"]))
    return files


def _print_list(heading: str, items: Iterable[str]) -> None:
    print(heading, *items, sep="\n  ")
