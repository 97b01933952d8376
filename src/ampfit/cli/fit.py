"""`ampfit fit`"""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.cli.options import KnobsOption, SettingsOption, recordings_and_overrides


def command(
    dry: Annotated[
        str | None, typer.Argument(help="What went into the device: a file, a folder or a quoted glob.")
    ] = None,
    wet: Annotated[
        str | None,
        typer.Argument(help="What came out of it. Several files for one dry file make a capture each."),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Argument(metavar="[OVERRIDE]...", help="Hydra overrides: model=lstm training=quick"),
    ] = None,
    settings: SettingsOption = None,
    knobs: KnobsOption = False,
    workspace: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: this folder if it is one, else ./ampfit-workspace."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(help="The capture's name. Default: from the wet path. Of several, their names' start."),
    ] = None,
) -> None:
    """Train a model on a dry and a wet recording, and export it for players."""
    from ampfit.errors import ConfigError
    from ampfit.workspace.fit import fit

    signals, overrides = recordings_and_overrides(dry, wet, overrides, settings, knobs)
    for override in overrides:
        if "=" not in override and Path(override).exists():
            raise ConfigError(
                f"'{override}' is a third path, but fit takes two. Put each glob in \"quotes\"."
            )
    fit(signals, workspace, name, overrides)
