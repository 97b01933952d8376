"""A small run, and ways to log it."""

import shutil
import subprocess
import sys

from support.commands import environment

from ampfit.tracking.info import Dataset, Origin, RunInfo
from ampfit.tracking.tracker import Tracker
from ampfit.training.job import CurvePoint

INFO = RunInfo(
    capture="amp",
    model="lstm",
    key="k",
    data_hash="d",
    code_version="0",
    settings={
        "model": {"hidden": 8},
        "optimizer": {"learning_rate": None, "name": "adam"},
        "training": {"batch": 64, "warm_start": None},
        "ingest": {"tags": {"Strum*": "strumming"}},
        "device": "auto",
        "backend": "auto",
    },
    overrides=("model=lstm", "gear.notes='a b'"),
)
TRAINED = INFO.model_copy(
    update={
        "used": {"optimizer.learning_rate": 0.004, "training.batch": 16, "device": "cpu", "backend": "fused"},
        "dataset": Dataset(
            name="amp", digest="0123abcd", seconds={"train": 120.5, "test": 40}, source="recordings/amp"
        ),
        "origin": Origin(user="ada", source="pipeline/train.py", commit="c0ffee12" * 5, branch="main"),
    }
)
CURVE = [CurvePoint(step, 1.0, 0.5, 1 / step, 0.01) for step in (10, 20, 30)]


def python(code, cwd):
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, "-c", code], cwd=cwd, env=environment(), stdout=pipe, stderr=pipe, text=True
    )


def log_result(home, info=INFO, metrics=None, model=None):
    def write_artifacts(folder):
        (folder / "a.txt").write_text("a")
        if model:
            shutil.copytree(model, folder / "model")

    Tracker(home, strict=True).log_result(info, CURVE, metrics or {"esr": 0.1}, write_artifacts)
