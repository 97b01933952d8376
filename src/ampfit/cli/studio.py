"""`ampfit studio`"""

import signal
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ampfit.errors import AmpfitError
from ampfit.folders import DEFAULT_WORKSPACE
from ampfit.studio.server import Studio
from ampfit.terminal import Terminal
from ampfit.workspace.creation import open_or_create
from ampfit.workspace.layout import is_workspace
from ampfit.workspace.migration import open_workspace

_USUAL_PORT = 8770


def command(
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help=f"On 127.0.0.1. Default: {_USUAL_PORT}, or else any free one."),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    workspace: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: this folder if it is one, else ./ampfit-workspace."),
    ] = None,
) -> None:
    """Open the studio: from two recordings to a model, in the browser."""
    folder = workspace or (Path() if is_workspace(Path()) else DEFAULT_WORKSPACE)
    with Terminal() as terminal:
        opened = open_workspace(open_or_create(folder, terminal).root, terminal)
    try:
        studio = Studio(opened, _USUAL_PORT if port is None else port)
    except AmpfitError:
        if port is not None:
            raise
        studio = Studio(opened, 0)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a training stops with us
    with suppress(KeyboardInterrupt), studio, studio.session.queue.running():
        print(f"The studio is at {studio.entrance}")
        print(f"Your work is kept in {opened.root}. Ctrl-C stops it, and a training carries on next time.")
        if browser:  # on a thread, since some browsers' commands return only when the window closes
            threading.Thread(target=webbrowser.open, args=(studio.entrance,), daemon=True).start()
        studio.serve_forever()
