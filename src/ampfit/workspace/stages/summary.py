"""Bring MLflow up to date, and print the comparison table and where the files are."""

from ampfit.report.table import format_table
from ampfit.tracking.tracker import Tracker
from ampfit.workspace.layout import Workspace, shown
from ampfit.workspace.publishing import publish_graph


def run(workspace: Workspace, capture: str | None = None) -> None:
    runs = [
        run
        for run in publish_graph(workspace, Tracker(workspace.home))
        if capture in (None, run.info.capture)
    ]
    print(f"\n{format_table([run.row() for run in runs]).rstrip()}\n")
    playable = [
        file
        for run in runs
        for file in sorted(run.folders.exports.glob("[!.]*"))
        if file.name != "export.json"
    ]
    reports = [
        workspace.reports(name) / "index.html" for name in dict.fromkeys(run.info.capture for run in runs)
    ]
    places = {
        "Load in a player": playable,
        "Report": reports,
        "Listening test": [workspace.root / "survey" / "package.zip"],
    }
    for heading, paths in places.items():
        for index, path in enumerate(paths):
            print(f"{'' if index else heading:<18}{shown(path)}")
    print(f"{'Every run':<18}ampfit ui{workspace.option()}")
