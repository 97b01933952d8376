"""`ampfit upgrade`"""

from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.terminal import Terminal
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import exclusive
from ampfit.workspace.migration import pending_changes, upgrade


def command(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the changes, and make none.")] = False,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Bring a workspace from an earlier ampfit up to date. Your edits stay, and nothing is trained again."""
    opened = Workspace.at(workspace)
    if dry_run and (changes := list(pending_changes(opened))):
        print(*changes, "Nothing was written.", sep="\n")
        return
    if not dry_run:
        with Terminal() as terminal, exclusive(opened.root, terminal):
            upgrade(opened, terminal)
    print("The workspace is up to date.")
