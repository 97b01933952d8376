"""`ampfit promote`"""

from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.terminal import Terminal
from ampfit.tracking.logged_model import check_alias, register
from ampfit.workspace.lock import exclusive
from ampfit.workspace.migration import open_workspace
from ampfit.workspace.promotion import find_runs, promote
from ampfit.workspace.reading import EARLIER


def command(
    run: Annotated[str, typer.Argument(help="A model's name in `ampfit compare`, or an MLflow run id.")],
    sweep: Annotated[str | None, typer.Option(help="Look only in this sweep.")] = None,
    name: Annotated[str | None, typer.Option(help="Its name in params.yaml. Default: the same.")] = None,
    alias: Annotated[
        str | None,
        typer.Option(help="Also register its model in MLflow, as models:/CAPTURE@ALIAS. Such as champion."),
    ] = None,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Add a run's recipe to the models in params.yaml."""
    with Terminal() as terminal, exclusive((opened := open_workspace(workspace, terminal)).root, terminal):
        rows = find_runs(opened, run, sweep)
        models = {row.capture.replace(EARLIER, "_earlier"): row.run_id for row in rows if alias}
        for model in models:
            check_alias(model, str(alias))
        listed = promote(opened, rows, name)
    print(f"'{listed}' is in params.yaml. `dvc repro` adds it to the reports and the listening test.")
    for model, run_id in models.items():
        print(f"Registered in MLflow: {register(opened.home, run_id, model, str(alias))}")
