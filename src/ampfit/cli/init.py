"""`ampfit init`"""

from pathlib import Path
from typing import Annotated

import typer


def command(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to make it.")]) -> None:
    """Make a workspace, ready for `dvc repro`."""
    from ampfit.workspace.creation import create_workspace

    workspace = create_workspace(folder, with_examples=True)
    print(f"Made a workspace in {workspace.root}. In that folder:")
    print("  dvc repro             trains two models on two simulated devices")
    print("  ampfit fit DRY WET    trains one on your own recordings")
