"""`ampfit init`"""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.terminal import Terminal
from ampfit.workspace.creation import create_workspace


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to make it.")],
    songs: Annotated[
        bool,
        typer.Option("--songs", help="With the example of transcription and separation, not of devices."),
    ] = False,
) -> None:
    """Make a workspace, ready for `dvc repro`."""
    with Terminal() as terminal:
        workspace = create_workspace(folder, with_examples=True, of_songs=songs, on_progress=terminal)
    print(f"Made a workspace in {workspace.root}. In that folder:")
    if songs:
        print("  dvc repro      trains a transcriber and a separator on synthesised songs")
        print("  params.yaml    shows how to list your own songs")
    else:
        print("  dvc repro             trains two models on two simulated devices")
        print("  ampfit fit DRY WET    trains one on your own recordings")
