"""Train one model on one capture. `dvc repro`, `ampfit fit` and sweeps all come here."""

import os
import shutil
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from ampfit import __version__
from ampfit.models.model import save_model
from ampfit.tracking.info import RunInfo
from ampfit.tracking.tracker import Tracker
from ampfit.training.fit import fit_model
from ampfit.training.job import Job
from ampfit.workspace.data import Prepared, load_prepared
from ampfit.workspace.fingerprints import value_fingerprint
from ampfit.workspace.layout import RunFolders, Workspace
from ampfit.workspace.records import save_training
from ampfit.workspace.resolved import Circumstances, TrainPlan, read_plan


def run(workspace: Workspace, plan_file: Path) -> None:
    _stop_with_parent()
    plan = read_plan(plan_file, TrainPlan)
    circumstances = read_plan(workspace.resolved("circumstances", plan.capture, plan.name), Circumstances)
    data = load_prepared(workspace, plan.capture)
    info = describe(plan, circumstances, data.data_hash)
    folders = workspace.run_folders(plan.capture, plan.name)
    train(workspace, plan, circumstances, info, data, folders, Tracker(workspace.home))
    shutil.rmtree(workspace.checkpoints(info.key), ignore_errors=True)


def describe(plan: TrainPlan, circumstances: Circumstances, data_hash: str, sweep: str = "") -> RunInfo:
    decisive = plan.model_dump(mode="json", exclude={"capture", "name"})
    return RunInfo(
        capture=plan.capture,
        model=plan.name,
        key=value_fingerprint([decisive, data_hash]),
        data_hash=data_hash,
        code_version=f"{__version__}+{plan.code}",
        settings={
            "model": decisive["model"],
            **decisive["recipe"],
            **circumstances.capture.model_dump(mode="json"),
            **circumstances.runtime.model_dump(mode="json"),
        },
        overrides=circumstances.overrides,
        sweep=sweep,
    )


def train(
    workspace: Workspace,
    plan: TrainPlan,
    circumstances: Circumstances,
    info: RunInfo,
    data: Prepared,
    folders: RunFolders,
    tracker: Tracker,
) -> None:
    job = Job(circumstances.runtime, workspace.checkpoints(info.key), label=f"{plan.capture}/{plan.name}")
    with tracker.training(info) as add_point:
        job = replace(job, on_point=add_point, home=workspace.home)
        trained = fit_model(data.parts, plan.model, plan.recipe, job)
        save_model(trained.model, folders.model)
        save_training(folders, info, trained)


def _stop_with_parent() -> None:
    """If only DVC is killed, nobody would collect this model. Its checkpoint waits for the next run."""
    if "DVC_STAGE" not in os.environ:
        return
    ancestors = []
    with suppress(psutil.Error):
        for ancestor in psutil.Process().parents():
            ancestors.append(ancestor)
            if "train.py" not in " ".join(ancestor.cmdline()):  # past the shell that DVC started
                break

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            while all(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in ancestors):
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
