"""What the scripts in pipeline/ call: one stage of the graph, in the current folder."""

import os
import shutil
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import psutil

from ampfit.errors import ConfigError, as_command
from ampfit.progress import OnProgress, Progress
from ampfit.terminal import Terminal
from ampfit.workspace import archive, idle, lock
from ampfit.workspace.fingerprints import read_note, write_note
from ampfit.workspace.layout import Workspace

_RUN_EVERY_TIME = ("configure", "summary")


def run_stage(name: str) -> None:
    """Run the stage in the current folder, on the plan that the command line names."""
    arguments = sys.argv[1:]
    has_plan = len(arguments) == 1 and arguments[0].endswith(".yaml") and "=" not in arguments[0]
    with as_command(), Terminal() as terminal:
        workspace = Workspace.of_stage()
        if name == "train" and not has_plan:
            _load("sweep").run_hydra(workspace.root, arguments, terminal)
            return
        if name not in _RUN_EVERY_TIME and name not in (stages := _load("stages").STAGES):
            raise ConfigError(f"There is no stage called '{name}'. There are: {', '.join(stages)}.")
        if name not in _RUN_EVERY_TIME and not has_plan:
            raise ConfigError(f"The {name} stage needs its file from build/config/. Run `dvc repro {name}`.")
        if "DVC_STAGE" in os.environ and not shutil.which("python"):
            raise ConfigError("DVC runs `python`, which is not on PATH. Activate ampfit's environment first.")
        with lock.for_stage(workspace.root):
            if workspace.is_outdated():
                _upgrade(workspace, terminal)
            if workspace.journal.exists():
                _load("moving").finish_move(workspace, terminal)
                if "DVC_STAGE" in os.environ:
                    raise ConfigError(
                        "That is done now, but DVC had read the old names. Run the command again."
                    )
            if name == "configure":
                _configure(workspace, terminal)
            elif name == "summary":
                _summarise(workspace, terminal)
            else:
                names = Path(arguments[0]).resolve().parent.relative_to(workspace.built("config")).parts
                _load("stages").run_stage(workspace, name, names, _ending_with_dvc(workspace, terminal))


def _load(module: str) -> ModuleType:
    """On demand, because a `dvc repro` with nothing to do should not wait for NumPy, Hydra and MLflow."""
    return import_module(f"ampfit.workspace.{module}")


def _upgrade(workspace: Workspace, on_progress: OnProgress) -> None:
    if workspace.is_temporary:
        raise ConfigError("This workspace is from ampfit 0.1. Run `ampfit upgrade`, and commit the changes.")
    _load("migration").upgrade(workspace, on_progress)
    if "DVC_STAGE" in os.environ:
        raise ConfigError("The workspace is upgraded, but DVC had read its old graph. Run the command again.")


def _configure(workspace: Workspace, on_progress: OnProgress) -> None:
    archive.unpack_archive(workspace, on_progress)
    note, settings = read_note(workspace.private("configured.json")), idle.settings_stamp(workspace)
    if not settings or note.get("stamps") != [settings, idle.data_stamp(workspace, note.get("places", ()))]:
        note = vars(_load("configure").configure(workspace, on_progress))
    for remark in note["remarks"]:
        print(remark)


def _summarise(workspace: Workspace, on_progress: OnProgress) -> None:
    archive.write_listening(workspace)
    note, now = read_note(path := workspace.private("summary.json")), idle.summary_stamp(workspace)
    if not now or note.get("stamp") != now:
        is_logged = _load("graph").publish_and_log(workspace, on_progress)
        note = {"text": _load("summary").summary_text(workspace)}
        write_note(path, note | {"stamp": is_logged and idle.summary_stamp(workspace)})
    configured = read_note(workspace.private("configured.json"))
    print(note["text"], *configured.get("remarks", ()), sep="\n")  # the remarks again, where they are seen
    if refusals := [*configured.get("refusals", ()), *idle.refused_recordings(workspace)]:
        raise ConfigError(" ".join(refusals))


def _ending_with_dvc(workspace: Workspace, terminal: OnProgress) -> OnProgress:
    """If only DVC is killed, nobody would collect the model. Its checkpoint waits for the next run."""
    owners = set(lock.dvc_processes(workspace.root)) & set(psutil.Process().parents())

    def on_progress(progress: Progress) -> None:
        if not all(map(lock.is_alive, owners)):
            raise KeyboardInterrupt
        terminal(progress)

    return on_progress
