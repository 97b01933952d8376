"""`ampfit sweep`"""

from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.config.names import check_name
from ampfit.terminal import Terminal
from ampfit.workspace.sweep import run_hydra


def command(
    overrides: Annotated[
        list[str],
        typer.Argument(metavar="OVERRIDE...", help="Hydra overrides: model=lstm model.hidden=16,32"),
    ],
    capture: Annotated[
        str | None, typer.Option("--capture", "--dataset", help="Only this one. Default: every one.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The sweep's name. Default: from the overrides.")] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Runs at a time. They share the cores.")] = 1,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Train every combination of the overrides, and compare the models."""
    arguments = ["--multirun", *overrides]
    if capture:
        arguments.append(f"capture='{check_name(capture, 'capture')}'")
    if name:
        arguments.append(f"sweep='{check_name(name, 'sweep')}'")
    if jobs > 1:
        arguments += ["hydra/launcher=joblib", f"hydra.launcher.n_jobs={jobs}"]
    with Terminal() as terminal:
        run_hydra(workspace, arguments, terminal)
