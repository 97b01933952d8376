"""`ampfit import`"""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.config.shell import matching
from ampfit.errors import ConfigError
from ampfit.folders import shown
from ampfit.terminal import Terminal
from ampfit.workspace.shelf import import_model


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Anything that `render` plays.")],
    name: Annotated[str | None, typer.Option(help="Its name on the shelf. Default: the file's.")] = None,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Put another trainer's model, or an impulse response, on the shelf."""
    files = matching(files)
    if name and len(files) > 1:
        raise ConfigError("--name names one file. Import them one at a time, or leave it out.")
    with Terminal() as terminal:
        for file in files:
            item = import_model(workspace, file, name, terminal)
            print(f"{item.name}: {shown(item.file or file)}")
