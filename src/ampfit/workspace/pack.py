"""The captures that one `ampfit fit` makes from one dry file: how each fared, and their table."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from rich.cells import cell_len

from ampfit.capture.pairing import Pair
from ampfit.errors import AmpfitError, explained
from ampfit.evaluation.ranking import rank
from ampfit.report import wording
from ampfit.report.verdict import verdict
from ampfit.tables import one_line
from ampfit.tasks.task import get_task
from ampfit.workspace.layout import Workspace, shown
from ampfit.workspace.records import current_runs


@dataclass
class Member:
    pair: Pair
    capture: str = ""
    models: list[str] = field(default_factory=list)
    fault: str = ""

    @contextmanager
    def attempt(self, heading: str) -> Iterator[None]:
        """A fault is told and noted, and ends only this block. Ctrl-C ends all."""
        print(f"\n{heading}: {shown(self.pair.wet)}")
        try:
            with explained():
                yield
        except AmpfitError as error:
            print(f"ampfit: {error}", file=sys.stderr)
            self._note(error)
        except SystemExit as stop:  # a stage has said why
            if stop.code == 130:
                raise
            self._note(stop)

    def _note(self, error: BaseException | None) -> None:
        while error and not isinstance(error, AmpfitError):
            error = error.__context__
        cause, wet = str(error or "a stage failed, as told above."), self.pair.wet
        self.fault = cause if wet.name in cause else f"{shown(wet)}: {cause}"


def pack_text(workspace: Workspace, members: Sequence[Member]) -> str:
    """A row for each file and model, in the files' order. Errors on different data are not ranked."""
    rows = [["Wet file", "Model", "Valid. ESR", "Test ESR", "File to load"]]
    verdicts, steps, needs = [], defaultdict(list), []
    for member in members:
        name = one_line(member.pair.name + member.pair.wet.suffix)
        if member.fault:
            rows.append([name, "failed", *[wording.MISSING] * 3])
            continue
        runs = list(current_runs(workspace, member.capture, member.models))
        for run in runs:
            row, files = run.row, list(get_task(run.info.task).exported(run))
            errors = (row.figure(metric) for metric in ("validation_esr", "esr"))
            figures = [wording.MISSING if error is None else wording.significant(error) for error in errors]
            rows.append([name, row.model, *figures, shown(files[0][1] if files else run.folders.model)])
            needs += [need for purpose, _ in files for need in purpose.split("\n")[1:]]
        for found in filter(None, map(verdict, rank(run.row for run in runs))):
            caution = "" if found.is_usable else " Do not use it yet."
            verdicts.append(f"  {name}: {found.label} {found.headline}.{caution}")
            for step in found.steps:
                steps[step].append(name)
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        for row in rows
    ]
    return "\n".join(
        [
            *(line.rstrip() for line in ["", lines[0], "-" * cell_len(lines[0]), *lines[1:], ""]),
            *verdicts,
            *(
                f"  Next{'' if len(names) == len(verdicts) else ', for ' + ', '.join(names)}: {step}"
                for step, names in steps.items()
            ),
            "",
            *dict.fromkeys(needs),
            "ESR: error energy over signal energy, lower is better.",
            f"A report for each capture:\n  {shown(workspace.reports('CAPTURE') / 'index.html')}",
            f"Every figure:\n  ampfit compare{workspace.option()}",
        ]
    )


def check_all_done(members: Sequence[Member]) -> None:
    if failed := [f"\n  {member.fault}" for member in members if member.fault]:
        raise AmpfitError(
            f"{len(failed)} of {len(members)} files gave no model. Mend them and run the same command: "
            f"what is done stays done.{''.join(failed)}"
        )
