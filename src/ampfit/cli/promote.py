"""`ampfit promote`"""

from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption


def command(
    run: Annotated[str, typer.Argument(help="A model's name in `ampfit compare`, or an MLflow run id.")],
    sweep: Annotated[str | None, typer.Option(help="Look only in this sweep.")] = None,
    name: Annotated[str | None, typer.Option(help="Its name in params.yaml. Default: the same.")] = None,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Add a run's recipe to the models in params.yaml."""
    from ampfit.workspace.layout import Workspace
    from ampfit.workspace.promotion import promote

    listed = promote(Workspace.at(workspace), run, sweep, name)
    print(f"'{listed}' is in params.yaml. `dvc repro` adds it to the reports and the listening test.")
