"""`ampfit rename`"""

from typing import Annotated

import typer

from ampfit.cli.options import HERE, ModelOption, WorkspaceOption
from ampfit.terminal import Terminal
from ampfit.workspace.shelf import rename


def command(
    name: Annotated[str, typer.Argument(help="A capture, an imported file, or a model in params.yaml.")],
    new_name: str,
    model: ModelOption = False,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Rename a capture or a model everywhere. Nothing is trained again."""
    with Terminal() as terminal:
        kind = rename(workspace, name, new_name, "model" if model else None, terminal)
    print(f"The {kind} '{name}' is now called '{new_name}'.")
