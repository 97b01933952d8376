"""`ampfit remove`"""

from typing import Annotated

import typer

from ampfit.cli.options import HERE, ModelOption, WorkspaceOption
from ampfit.config.shell import command_line
from ampfit.folders import shown
from ampfit.terminal import Terminal
from ampfit.workspace.layout import Workspace
from ampfit.workspace.shelf import remove, restore


def command(
    name: Annotated[str, typer.Argument(help="A capture, an imported file, or a model in params.yaml.")],
    undo: Annotated[bool, typer.Option("--undo", help="Bring it back, as it was.")] = False,
    model: ModelOption = False,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Take a capture or a model off the shelf. No recording is deleted, and it can be undone."""
    with Terminal() as terminal:
        if undo:
            kind = restore(workspace, name, "model" if model else None, terminal)
            print(f"The {kind} '{name}' is back.")
            return
        removed = remove(workspace, name, "model" if model else None, terminal)
    back = command_line("ampfit", "remove", "--undo", name, *["--model"] * model)
    print(f"The {removed.kind} '{name}' is now in {shown(removed.folder)}. No recording was touched.")
    print(f"To bring it back: {back}{Workspace.at(workspace).option()}")
