"""`ampfit upgrade`"""

from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption


def command(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the changes, and make none.")] = False,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Bring a workspace's dvc.yaml, pipeline/ and conf/ up to date. Your edits stay."""
    from ampfit.workspace.layout import Workspace
    from ampfit.workspace.upgrade import upgrade

    upgrade(Workspace.at(workspace), dry_run)
