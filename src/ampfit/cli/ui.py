"""`ampfit ui`"""

import os
import signal
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.terminal import Terminal
from ampfit.tracking.ui import runs_page, serving
from ampfit.workspace.layout import Workspace
from ampfit.workspace.reading import mend_store


def command(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5050,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Open MLflow's UI at the runs."""

    def show(page: str) -> None:
        print(f"The runs are at {page}")
        if browser:
            webbrowser.open(page)

    opened = Workspace.at(workspace)
    with Terminal() as terminal:
        mend_store(opened, terminal)
    home, server_url = opened.home, os.environ.get("MLFLOW_TRACKING_URI", "")
    if server_url.startswith(("http://", "https://")):
        return show(runs_page(home, server_url))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the server stops with us
    print("Starting MLflow. Ctrl-C stops it.")
    with suppress(KeyboardInterrupt), serving(home, port) as (page, server):
        show(page)
        server.wait()
