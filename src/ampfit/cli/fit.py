"""`ampfit fit`"""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.cli.options import KnobsOption, SettingsOption, recordings_and_overrides
from ampfit.errors import AmpfitError, ConfigError
from ampfit.terminal import Terminal
from ampfit.workspace.fit import fit, fit_again
from ampfit.workspace.summary import outcomes_text, summary_text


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
    again: Annotated[
        str | None,
        typer.Option(metavar="CAPTURE", help="In place of DRY and WET: a capture of the workspace."),
    ] = None,
) -> None:
    """Train a model on a dry and a wet recording, and export it for players."""
    if again:
        words = [word for word in (dry, wet, *(overrides or ())) if word is not None]
        if settings or knobs or name or any("=" not in word and word[:1] != "~" for word in words):
            raise ConfigError(
                "--again uses the capture's own recordings and name. Add only key=value settings."
            )
        with Terminal() as terminal:
            opened, _ = fit_again(again, workspace, words, terminal)
        print(summary_text(opened, again))
        return
    signals, overrides = recordings_and_overrides(dry, wet, overrides, settings, knobs)
    for override in overrides:
        if "=" not in override and Path(override).exists():
            raise ConfigError(
                f"'{override}' is a third path, but fit takes two. Put each glob in \"quotes\"."
            )
    with Terminal() as terminal:
        opened, outcomes = fit(signals, workspace, name, overrides, terminal)
    failed = [f"\n  {outcome.fault}" for outcome in outcomes if outcome.fault]
    if len(failed) < len(outcomes):
        first = outcomes[0]
        print(outcomes_text(opened, outcomes) if first.name else summary_text(opened, first.capture))
    if failed:
        raise AmpfitError(
            f"{len(failed)} of {len(outcomes)} files gave no model. Mend them and run the same command: "
            f"what is done stays done.{''.join(failed)}"
        )
