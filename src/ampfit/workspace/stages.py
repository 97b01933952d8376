"""The table of stages, and running one for its script in pipeline/. dvc.yaml draws the same graph."""

import os
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Literal

from ampfit.errors import ConfigError, as_command
from ampfit.tasks.task import DEVICE, SOURCES
from ampfit.workspace import earlier, lock
from ampfit.workspace.layout import Workspace
from ampfit.workspace.outputs import Outputs

Scope = Literal["workspace", "capture", "model"]


@dataclass(frozen=True)
class Stage:
    """Its work is the function of its name in `module`. `output` is a folder that users look into."""

    name: str
    scope: Scope
    module: str = "pipeline"
    output: str = ""

    @property
    def has_plan(self) -> bool:
        return self.module == "pipeline"

    def address(self, capture: str, model: str = "", source: str = DEVICE) -> str:
        """Its name in DVC."""
        if self.scope == "workspace":
            return self.name
        return f"{self.name}{SOURCES[source].suffix}@{capture}" + f"-{model}" * (self.scope == "model")

    def outputs(self, workspace: Workspace, *names: str) -> list[Path]:
        return [workspace.root.joinpath(self.output, *names)] if self.output else []


STAGES = {
    stage.name: stage
    for stage in (
        Stage("configure", "workspace", module="configuring"),
        Stage("ingest", "capture"),
        Stage("align", "capture"),
        Stage("separate", "capture"),
        Stage("split", "capture"),
        Stage("train", "model", output="models"),
        Stage("evaluate", "model", output="results"),
        Stage("export", "model", output="exports"),
        Stage("report", "capture", output="reports"),
        Stage("survey", "workspace", output="survey"),
        Stage("summary", "workspace", module="summary"),
    )
}


def data_stages(source: str = DEVICE) -> list[Stage]:
    stages = (STAGES[name] for name in SOURCES[source].stages)
    return [stage for stage in stages if stage.scope == "capture" and not stage.output]


def model_stages(source: str = DEVICE) -> list[Stage]:
    return [STAGES[name] for name in SOURCES[source].stages if STAGES[name].scope == "model"]


# What the first release wrote in the place of revision 1. DVC and run keys hash it, so it never changes.
_FIRST_REVISIONS = {
    "ingest": "6681ca5d6d2144db",
    "simulate": "a9e5c977d8adea5e",
    "align": "27c76765c80645bc",
    "split": "e170433a8c815863",
    "train": "7e3423cdafea7140",
    "evaluate": "a6bf3e3283c45b24",
    "export": "277c1737542f1529",
    "report": "f3d8f5c7298ee644",
    "survey": "71ee031beffda064",
}


def revision_text(stage: str, revisions: Mapping[str, int]) -> str:
    """For a stage's plan: the revisions of all that decides its numbers. A new text runs the stage again."""
    raised = sorted(f"{name}{revision}" for name, revision in revisions.items() if revision > 1)
    return ".".join(raised) or _FIRST_REVISIONS.get(stage, f"{stage}1")


def run_stage(name: str) -> None:
    """Run the stage in the current folder, on the plan that the command line names."""
    run_with_arguments(name, sys.argv[1:])


def run_with_arguments(name: str, arguments: list[str]) -> None:
    plan = Path(arguments[0]) if len(arguments) == 1 and _is_plan(arguments[0]) else None
    with as_command():
        workspace = Workspace.of_stage()
        if name not in STAGES:
            raise ConfigError(f"There is no stage called '{name}'. There are: {', '.join(STAGES)}.")
        stage = STAGES[name]
        if name == "train" and not plan:
            import_module("ampfit.workspace.sweep").run_hydra(workspace, arguments)
            return
        if stage.has_plan and not plan:
            raise ConfigError(f"The {name} stage needs its file from build/config/. Run `dvc repro {name}`.")
        if "DVC_STAGE" in os.environ and not shutil.which("python"):
            raise ConfigError("DVC runs `python`, which is not on PATH. Activate ampfit's environment first.")
        lock.claim_for_dvc(workspace.root)
        module = import_module(f"ampfit.workspace.{stage.module}")
        if plan and stage.has_plan:
            names = plan.parent.parts[len(plan.parent.parts) - _depth(stage) :]
            with Outputs(workspace).writing(stage.outputs(workspace, *names)):
                module.run(stage, workspace, plan)
            settle(workspace)
        else:
            module.run(workspace)


def settle(workspace: Workspace, share_audio: bool = False) -> None:
    """Make safe whatever the stages to come may remove, and say where it went."""
    if workspace.is_passing_copy:
        return
    outputs = Outputs(workspace)
    tell(workspace, outputs.rescue(output_folders(workspace)))
    if share_audio:
        results = (workspace.run_folders(*cell).results for cell in workspace.configured())
        outputs.share_with_cache([*map(workspace.built, ("ingest", "align", "separate")), *results])
    tell(workspace, list(earlier.update(workspace, outputs)))


def output_folders(workspace: Workspace) -> list[Path]:
    """Those that users look into, and DVC empties."""
    cells = workspace.configured()
    folders = (
        stage.outputs(workspace, *cell[: _depth(stage)]) for stage in STAGES.values() for cell in cells
    )
    return list(dict.fromkeys(folder for each in folders for folder in each))


def tell(workspace: Workspace, sentences: list[str]) -> None:
    """Now, and again in the summary: by then DVC's own lines have pushed them out of sight."""
    for sentence in sentences:
        print(sentence)
        workspace.private().mkdir(exist_ok=True)
        with workspace.private("told.txt").open("a", encoding="utf-8", errors="replace") as file:
            print(sentence, file=file)


def _depth(stage: Stage) -> int:
    return ("workspace", "capture", "model").index(stage.scope)


def _is_plan(argument: str) -> bool:
    return argument.endswith(".yaml") and "=" not in argument
