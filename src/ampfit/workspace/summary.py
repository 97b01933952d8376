"""What a fit or a `dvc repro` ends with: how good the models are, and which files to load."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ampfit.comparison import format_table
from ampfit.errors import FormatError
from ampfit.evaluation.ranking import Row, rank
from ampfit.exporting import SHARING
from ampfit.folders import shown
from ampfit.listening.build.site import built_key
from ampfit.report import wording
from ampfit.report.verdict import TO_TRAIN_AGAIN, is_usable, verdict
from ampfit.tables import text_table
from ampfit.task import FinishedRun
from ampfit.workspace.fit import Outcome
from ampfit.workspace.layout import Workspace
from ampfit.workspace.publish import newest
from ampfit.workspace.records import current_runs, graph_runs
from ampfit.workspace.tasks import DEVICE, get_task

_FIRST_CHOICE, _UNUSABLE = "  (first choice)", "  (not usable yet)"


def summary_text(workspace: Workspace, capture: str | None = None) -> str:
    runs = [run for run in graph_runs(workspace) if capture in (None, run.info.capture)]
    table = f"\n{format_table(_rows(workspace, runs), each_seed=True).rstrip()}\n"
    if workspace.is_temporary:
        return f"{table}\n`dvc exp apply` and then `dvc repro` bring these files here."
    files, can_share = defaultdict(list), False
    for run, remark in _best_first(runs):
        for players, file in _files_to_load(run):
            # A command to paste names the file as briefly as the list does.
            files[players.replace(str(file), shown(file))].append(shown(file) + remark)
            can_share |= file.suffix == ".nam" and remark != _UNUSABLE
    captures = dict.fromkeys(run.info.capture for run in runs)
    paragraphs = [
        table,
        *(_for_players(names, *purpose.split("\n")) for purpose, names in files.items()),
        *[SHARING] * can_share,
        _listed("Report:", [shown(newest(workspace.reports(name) / "index.html")) for name in captures]),
        *_listening_test(workspace, {run.info.capture for run in runs if run.info.task == DEVICE}),
        _listed("Every run, in MLflow:", [f"ampfit ui{workspace.option()}"]),
    ]
    return "\n".join(paragraphs)


def outcomes_text(workspace: Workspace, outcomes: Sequence[Outcome]) -> str:
    """A row for each wet file and model, in the files' order. Errors on different data are not ranked."""
    rows, verdicts, steps, needs, commands = [], [], defaultdict(list), [], []
    for outcome in outcomes:
        if outcome.fault:
            rows.append([outcome.name, "failed", *[wording.MISSING] * 3])
            continue
        runs = current_runs(workspace, outcome.capture, outcome.models)
        for run in runs:
            row, files = run.row, _files_to_load(run)
            errors = (row.figure(metric) for metric in ("validation_esr", "esr"))
            figures = [wording.MISSING if error is None else wording.significant(error) for error in errors]
            rows.append(
                [outcome.name, row.model, *figures, shown(files[0][1] if files else run.published.model)]
            )
            needs += [need for purpose, _ in files for need in purpose.split("\n")[1:]]
        for found in filter(None, map(verdict, rank(_rows(workspace, runs)))):
            caution = "" if found.is_usable else " Do not use it yet."
            verdicts.append(f"  {outcome.name}: {found.label} {found.headline}.{caution}")
            commands += [f"    {found.command}"] * bool(found.command)
            for step in found.steps:
                steps[step].append(outcome.name)
    lines = [
        f"\n{text_table(rows, ['Wet file', 'Model', 'Valid. ESR', 'Test ESR', 'File to load'])}\n",
        *verdicts,
        *(
            f"  Next{'' if len(names) == len(verdicts) else ', for ' + ', '.join(names)}: {step}"
            for step, names in steps.items()
        ),
        *[f"  {TO_TRAIN_AGAIN}"] * bool(commands),
        *commands,
        "",
        *dict.fromkeys(needs),
        "ESR: error energy over signal energy, lower is better.",
        _listed("A report for each capture:", [shown(workspace.reports("CAPTURE") / "index.html")]),
        _listed("Every figure:", [f"ampfit compare{workspace.option()}"]),
    ]
    return "\n".join(lines)


def _rows(workspace: Workspace, runs: Sequence[FinishedRun]) -> list[Row]:
    return [replace(run.row, workspace=workspace.place()) for run in runs]


def _files_to_load(run: FinishedRun) -> list[tuple[str, Path]]:
    return [(purpose, newest(file)) for purpose, file in get_task(run.info.task).exported(run)]


def _best_first(runs: list[FinishedRun]) -> Iterator[tuple[FinishedRun, str]]:
    """Each run, and what the verdict adds to the names of its files."""
    by_name = {(run.info.capture, run.info.model): run for run in runs}
    for ranking in rank(run.row for run in runs):
        for entry in sorted(ranking.entries, key=lambda entry: not entry.recommended):
            remark = _FIRST_CHOICE * (entry.recommended and len(ranking.entries) > 1)
            run = by_name[entry.row.capture, entry.row.model]
            yield run, _UNUSABLE if is_usable(entry.row) is False else remark


def _listening_test(workspace: Workspace, captures: set[str]) -> list[str]:
    """Nothing if it has none of these captures."""
    if not (survey := workspace.root / "survey/package.zip").exists():
        return []
    try:
        key = built_key(workspace.root)
    except FormatError as error:
        return [f"Warning: the listening test's answers cannot be read here: {error}"]
    missing = sorted(captures - key.captures.keys())
    if not key.page or len(missing) == len(captures):
        return []
    return [_listed("Listening test:", [shown(survey), *[f"- without {', '.join(missing)}"] * bool(missing)])]


def _for_players(names: list[str], players: str, *needs: str) -> str:
    return _listed(f"For {players}:", [*names, *(f"- {need}" for need in needs)])


def _listed(heading: str, items: list[str]) -> str:
    return "\n  ".join([heading, *items])
