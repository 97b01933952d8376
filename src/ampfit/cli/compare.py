"""`ampfit compare`"""

from enum import StrEnum
from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.comparison import format_table, rankings_of
from ampfit.errors import ConfigError
from ampfit.folders import shown
from ampfit.terminal import Terminal
from ampfit.workspace.params import check_known
from ampfit.workspace.reading import EARLIER, kept_folder, list_runs, with_earlier_marked


class Format(StrEnum):
    text = "text"
    markdown = "markdown"
    csv = "csv"
    json = "json"
    latex = "latex"


def command(
    capture: Annotated[
        str | None, typer.Option("--capture", "--dataset", help="Only this one's runs.")
    ] = None,
    sweep: Annotated[str | None, typer.Option(help="Only this sweep's runs.")] = None,
    style: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="How to write the table.")
    ] = Format.text,
    min_speed: Annotated[
        float, typer.Option(min=0, help="Recommend a model that plays this many times real time.")
    ] = 1.0,
    earlier: Annotated[
        bool, typer.Option("--earlier", help="Also the runs on recordings that were replaced or dropped.")
    ] = False,
    each_seed: Annotated[
        bool, typer.Option("--each-seed", help="A row for each of a recipe's seeds, not one for their mean.")
    ] = False,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Print the table of runs in MLflow, and recommend a model."""
    listed = [
        row
        for row in list_runs(workspace, None, sweep, Terminal())
        if capture in (None, row.capture.removesuffix(EARLIER))
    ]
    rows = [row for row in listed if earlier or not row.capture.endswith(EARLIER)]
    left_out = "Runs on replaced recordings, or of unlisted captures, are left out. --earlier shows them."
    if listed and not rows:
        raise ConfigError(left_out)
    if not rows:
        if not (every := list_runs(workspace)):
            raise ConfigError(
                "MLflow has no finished run. Make one with `dvc repro`, or send old ones with `ampfit log`."
            )
        if capture:
            check_known(capture, sorted({row.capture for row in every}), "capture")
        raise ConfigError(
            f"No finished run is in the sweep '{sweep}'. "
            f"The sweeps are: {', '.join(sorted({row.sweep for row in every if row.sweep})) or 'none'}."
        )
    rows = with_earlier_marked(workspace, rows)
    print(format_table(rows, style.value, min_speed, each_seed=each_seed))
    chosen = (each.recommended.row for each in rankings_of(rows, min_speed, each_seed) if each.recommended)
    for row in {row.run_id: (row.seeds or [row])[0] for row in chosen}.values():
        if row.is_replaced:
            kept, promote = kept_folder(workspace, row), f"ampfit promote {row.run_id} --name NAME"
            where = f"It is kept in {shown(kept)}" if kept else f"To bring its recipe back: {promote}"
            typer.echo(f"The first choice for {row.capture} is no longer in models/. {where}", err=True)
    if len(rows) < len(listed):
        typer.echo(left_out, err=True)
