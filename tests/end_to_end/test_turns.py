"""Two commands at once in one workspace: the second waits or is refused, and the first is unharmed."""

import sys
import time
from contextlib import suppress

import psutil
import pytest
from dvc.fs import localfs
from dvc.lock import Lock, make_lock
from dvc.rwlock import rwlock
from support.captures import record_clipper
from support.commands import has_checkpoint, run, running, wait_until

from ampfit.workspace import dvc_locks
from ampfit.workspace.fingerprints import read_note
from ampfit.workspace.lock import exclusive

NOTEBOOK = """
import time
from dvc.repo import Repo

Repo().reproduce("configure")
print("reproduced", flush=True)
time.sleep(600)
"""


def fit_of(folder):
    return ["ampfit", "fit", *record_clipper(folder / "takes", 5), "--name", "other", "model=linear"]


def stage_of(dvc, name):
    with suppress(psutil.Error):
        for child in psutil.Process(dvc.pid).children(recursive=True):
            if child.cmdline()[-2:] == ["python", f"pipeline/{name}.py"]:
                return child
    return None


@pytest.mark.services
def test_a_second_command_waits_or_is_refused_and_the_first_is_unharmed(workspace, tmp_path):
    params, logs = workspace / "params.yaml", [tmp_path / "first", tmp_path / "second"]
    params.write_text(params.read_text().replace("model.hidden=8", "model.hidden=8, training.steps=12000"))
    with running("dvc", "repro", cwd=workspace, log=logs[0]) as first:
        wait_until(lambda: has_checkpoint(workspace), "the training")
        with running(*fit_of(tmp_path), cwd=workspace, log=logs[1]) as second:
            run("dvc", "repro", cwd=workspace, status=255)
            assert (first.wait(), second.wait()) == (0, 0), "\n".join(log.read_text() for log in logs)
    assert "Waiting for `dvc repro`" in logs[1].read_text()
    assert (workspace / "exports/other/linear/other-linear.wav").exists()


@pytest.mark.services
@pytest.mark.parametrize("stage", ["configure", "summary"])
def test_dvc_repro_outlasts_a_slow_dvc_that_comes_in_during_a_stage(workspace, tmp_path, stage):
    script, gate = workspace / f"pipeline/{stage}.py", tmp_path / "gate"
    wait = f"import os, time\nwhile not os.path.exists({str(gate)!r}):\n    time.sleep(0.05)\n"
    script.write_text(wait + script.read_text())
    with running("dvc", "repro", cwd=workspace, log=tmp_path / "log") as first:
        wait_until(lambda: stage_of(first, stage), stage)
        with Lock(str(workspace / ".dvc/tmp/lock")):
            gate.touch()
            time.sleep(15)  # the stage's work, and DVC's 3 s of patience
        assert first.wait() == 0, (tmp_path / "log").read_text()


@pytest.mark.services
def test_a_fit_waits_for_a_dvc_repro_that_is_being_refused(workspace, tmp_path):
    log, plans = tmp_path / "log", [str(workspace / "build/config")]
    busy = rwlock(str(workspace / ".dvc/tmp"), localfs, "dvc repro", [], plans, hardlink=False)
    busy.__enter__()
    with running(*fit_of(tmp_path), cwd=workspace, log=log) as fit:
        wait_until(lambda: "Waiting for" in log.read_text() or fit.poll() is not None, "the fit")
        busy.__exit__(None, None, None)
        assert fit.wait() == 0, log.read_text()


def test_a_notebook_that_has_run_a_stage_is_in_nobodys_way(workspace, tmp_path):
    log = tmp_path / "log"
    with running(sys.executable, "-c", NOTEBOOK, cwd=workspace, log=log) as notebook:
        wait_until(lambda: "reproduced" in log.read_text() or notebook.poll() is not None, "the notebook")
        assert read_note(workspace / ".ampfit/owner.json")["pid"] == notebook.pid
        with exclusive(workspace) as has_waited:
            assert not has_waited
        assert notebook.poll() is None


@pytest.mark.parametrize("hardlink", [False, True])
def test_dvc_is_at_work_during_its_stages_and_between_them(tmp_path, hardlink):
    folder, me = tmp_path / ".dvc/tmp", psutil.Process().pid
    folder.mkdir(parents=True)
    with make_lock(str(folder / "lock"), tmp_dir=str(folder), hardlink_lock=hardlink):
        assert dvc_locks.is_at_work(tmp_path, me)
    for read, write in ([["reports"], []], [[], ["survey"]]):
        with rwlock(str(folder), localfs, "dvc repro", read, write, hardlink):
            assert dvc_locks.is_at_work(tmp_path, me)
            assert not dvc_locks.is_at_work(tmp_path, me + 1)
    assert not dvc_locks.is_at_work(tmp_path, me)
