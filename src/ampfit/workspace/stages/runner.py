"""Runs one stage for a script in pipeline/, with the command line's exit statuses."""

import sys
from importlib import import_module
from pathlib import Path

from ampfit.errors import ConfigError, as_command
from ampfit.workspace.layout import Workspace

WITHOUT_PLAN = ("configure", "summary")


def run_stage(name: str) -> None:
    """Run the stage in the current folder, on the resolved file that the command line names."""
    arguments = sys.argv[1:]
    has_plan = len(arguments) == 1 and arguments[0].endswith(".yaml") and "=" not in arguments[0]
    with as_command():
        workspace = Workspace.of_stage()
        if name == "train" and not has_plan:
            import_module("ampfit.workspace.sweep").run_hydra(workspace, arguments)
        elif name in WITHOUT_PLAN:
            import_module(f"ampfit.workspace.stages.{name}").run(workspace)
        elif has_plan:
            import_module(f"ampfit.workspace.stages.{name}").run(workspace, Path(arguments[0]))
        else:
            raise ConfigError(f"The {name} stage needs its file from build/config/. Run `dvc repro {name}`.")
