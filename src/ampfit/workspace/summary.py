"""The last stage: bring MLflow up to date, and print the comparison table and where the files are."""

import shutil
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from ampfit.errors import ConfigError
from ampfit.listening.build.archive import refresh_zip
from ampfit.tasks.task import DEVICE, FinishedRun, get_task
from ampfit.tracking.database import needs_rebuild, store_stamp
from ampfit.workspace.fingerprints import read_note, stamp, value_fingerprint, write_note
from ampfit.workspace.layout import PACKAGE, Workspace, shown
from ampfit.workspace.outputs import Outputs
from ampfit.workspace.records import current_data_hash
from ampfit.workspace.stages import settle

_FIRST_CHOICE, _UNUSABLE = "  (first choice)", "  (not usable yet)"


def run(workspace: Workspace) -> None:
    summarise(workspace)
    configured = read_note(workspace.private("configured.json"))
    for remark in configured.get("remarks", ()):  # again, where they are seen
        print(remark)
    if refusals := configured.get("refusals"):
        raise ConfigError(" ".join(refusals))


def summarise(workspace: Workspace, capture: str | None = None, text: str = "") -> None:
    """With nothing new to tell MLflow, last time's words are repeated: importing it alone takes seconds.

    `text` is printed in their place.
    """
    from ampfit.workspace.publishing import warn

    settle(workspace, share_audio=True)
    _restore_zip(workspace)
    path, on_disk = workspace.private("summary.json"), _stamp(workspace, capture)
    note, store = read_note(path), store_stamp(workspace.home)
    if not store or needs_rebuild(workspace.home, warn) or note.get("stamp") != [on_disk, store]:
        from ampfit.listening.build.site import missing_key_warning
        from ampfit.tracking.tracker import Tracker
        from ampfit.workspace.publishing import publish

        publish(workspace, tracker := Tracker(workspace.home, on_progress=warn))
        warning = None if workspace.is_passing_copy else missing_key_warning(workspace.root)
        note = {"text": _text(workspace, capture), "warning": warning}
        write_note(path, note | {"stamp": None if tracker.failed else [on_disk, store_stamp(workspace.home)]})
    print(text or note["text"])
    if (told := workspace.private("told.txt")).exists():
        print(_listed("Kept for you:", list(dict.fromkeys(told.read_text(encoding="utf-8").splitlines()))))
        told.unlink()
    if note["warning"]:
        print(note["warning"], file=sys.stderr)


def _restore_zip(workspace: Workspace) -> None:
    """DVC ignores the zip, so it may have restored a package without it, or beside that of another."""
    if workspace.is_passing_copy:
        return
    with Outputs(workspace).writing([workspace.root / "survey"]):
        refresh_zip(workspace.root / "survey/package", workspace.root / "survey/package.zip")


def _stamp(workspace: Workspace, capture: str | None) -> str:
    root, home, cells = workspace.root, workspace.home, workspace.configured()
    outputs = [workspace.built("train"), *(root / name for name in ("results", "exports", "reports"))]
    others = [root / "survey/package/survey.js", home / "listening", home / ".ampfit/replaced.json", PACKAGE]
    hashes = [current_data_hash(workspace, name) for name, _ in cells]
    how_shown = [capture, ascii(str(Path.cwd())), shutil.get_terminal_size().columns]
    return value_fingerprint([stamp(outputs + others), cells, hashes, how_shown])


def _text(workspace: Workspace, capture: str | None) -> str:
    from ampfit.comparison import format_table
    from ampfit.exporting import SHARING
    from ampfit.workspace.publishing import graph_runs

    runs = [run for run in graph_runs(workspace) if capture in (None, run.info.capture)]
    if workspace.is_passing_copy:
        return (
            f"\n{format_table(run.row for run in runs).rstrip()}\n\n`dvc exp apply` brings these files here."
        )
    captures = dict.fromkeys(run.info.capture for run in runs)
    files, can_share = defaultdict(list), False
    for run, remark in _best_first(runs):
        for players, file in get_task(run.info.task).exported(run):
            # A command to paste names the file as briefly as the list does.
            files[players.replace(str(file), shown(file))].append(shown(file) + remark)
            can_share |= file.suffix == ".nam" and remark != _UNUSABLE
    paragraphs = [
        f"\n{format_table(run.row for run in runs).rstrip()}\n",
        *(_for_players(names, *purpose.split("\n")) for purpose, names in files.items()),
        *[SHARING] * can_share,
        _listed("Report:", [shown(workspace.reports(name) / "index.html") for name in captures]),
        *_listening_test(workspace, {run.info.capture for run in runs if run.info.task == DEVICE}),
        _listed("Every run, in MLflow:", [f"ampfit ui{workspace.option()}"]),
    ]
    return "\n".join(paragraphs)


def _best_first(runs: list[FinishedRun]) -> Iterator[tuple[FinishedRun, str]]:
    """Each run, and what the verdict adds to the names of its files."""
    from ampfit.evaluation.ranking import rank
    from ampfit.report.verdict import is_usable

    by_name = {(run.info.capture, run.info.model): run for run in runs}
    for ranking in rank(run.row for run in runs):
        for entry in sorted(ranking.entries, key=lambda entry: not entry.recommended):
            remark = _FIRST_CHOICE * (entry.recommended and len(ranking.entries) > 1)
            run = by_name[entry.row.capture, entry.row.model]
            yield run, _UNUSABLE if is_usable(entry.row) is False else remark


def _listening_test(workspace: Workspace, captures: set[str]) -> list[str]:
    """Nothing if it has none of these captures."""
    from ampfit.listening.build.site import tested_captures

    survey, tested = workspace.root / "survey/package.zip", tested_captures(workspace.root)
    missing = sorted(captures - tested) if tested is not None else []
    has_trials = survey.exists() and any(survey.with_suffix("").glob("clips/*"))
    if not has_trials or len(missing) == len(captures):
        return []
    return [_listed("Listening test:", [shown(survey), *[f"- without {', '.join(missing)}"] * bool(missing)])]


def _for_players(names: list[str], players: str, *needs: str) -> str:
    return _listed(f"For {players}:", [*names, *(f"- {need}" for need in needs)])


def _listed(heading: str, items: list[str]) -> str:
    return "\n  ".join([heading, *items])
