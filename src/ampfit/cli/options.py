"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.config.project import Signals
from ampfit.config.shell import command_line
from ampfit.errors import ConfigError

WorkspaceOption = Annotated[Path, typer.Option("--workspace", metavar="DIR", help="The workspace.")]
HERE = Path()
ModelOption = Annotated[bool, typer.Option("--model", help="The model, if a capture has the same name.")]
SettingsOption = Annotated[
    str | None,
    typer.Option(
        "--settings",
        metavar="TABLE",
        help="In place of DRY and WET: a CSV or Excel file with the columns dry, wet and one for each knob.",
    ),
]
KnobsOption = Annotated[
    bool, typer.Option("--knobs", help="The wet files' names hold their settings, as in gain7.5_tone3.wav.")
]


def recordings_and_overrides(
    dry: str | None, wet: str | None, overrides: list[str] | None, table: str | None, knobs: bool
) -> tuple[Signals, list[str]]:
    """After --settings, what stands in the place of DRY and WET is overrides."""
    if table:
        words = [word for word in (dry, wet, *(overrides or ())) if word is not None]
        if path := next((word for word in words if "=" not in word and word[:1] != "~"), None):
            raise ConfigError(f"The table names the recordings, so leave out '{path}', or --settings.")
        return Signals(settings=table), words
    if dry and Path(dry).suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
        raise ConfigError(f"{dry} is a table. Write --settings {command_line(dry)}.")
    if not (dry and wet):
        raise ConfigError("Give the DRY and the WET recordings, or a table of them with --settings TABLE.")
    return Signals(dry=dry, wet=wet, knobs=knobs), overrides or []
