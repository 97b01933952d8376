"""Options that several commands share."""

from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from ampfit.config.shell import command_line
from ampfit.errors import ConfigError

if TYPE_CHECKING:
    from ampfit.config.project import Signals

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
) -> tuple["Signals", list[str]]:
    """After --settings, what stands in the place of DRY and WET is overrides."""
    from ampfit.config.project import Signals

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


class WithOverrides(TyperCommand):
    """Says so when a setting is typed as an option, or an option as a setting."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = {name for parameter in self.get_params(ctx) for name in parameter.opts}
        for word in args[: args.index("--") if "--" in args else None]:
            name, equals, value = word.partition("=")
            if equals and name in ("name", "workspace", "jobs", "settings") and f"--{name}" in options:
                raise ConfigError(
                    f"{name} is an option, not a setting. Write --{name} {command_line(value)}."
                )
            if equals and name == "knobs" and "--knobs" in options:
                raise ConfigError("knobs is an option, not a setting. Write --knobs.")
            if (
                name.startswith("--")
                and name not in options
                and not get_close_matches(name, options, cutoff=0.8)
            ):
                _refuse_if_a_setting(name)
        return super().parse_args(ctx, args)


def _refuse_if_a_setting(option: str) -> None:
    from ampfit.config.keys import dotted_keys, meant_keys
    from ampfit.workspace.configure import AnyConfig

    typed, known = option.removeprefix("--"), ["experiment", *dotted_keys(AnyConfig)]
    if meant := [typed] if typed in known else meant_keys(typed, known):
        raise ConfigError(
            f"there is no option {option}. Did you mean the setting {meant[0]}=VALUE, with no dashes?"
        )
