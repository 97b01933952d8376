"""Two commands at once in one workspace: the second waits or is refused, and the first is unharmed."""

import sys

import pytest
from support.captures import record_clipper
from support.commands import has_checkpoint, run, running, stages_run, wait_until

from ampfit.workspace.lock import exclusive

pytestmark = pytest.mark.services

NOTEBOOK = """
import time
from dvc.repo import Repo

Repo().reproduce("configure")
print("reproduced", flush=True)
time.sleep(600)
"""


def fit_of(folder):
    return ["ampfit", "fit", *record_clipper(folder / "takes", 5), "--name", "other", "model=linear"]


def test_a_second_command_waits_or_is_refused_and_the_first_is_unharmed(workspace, tmp_path):
    params, logs = workspace / "params.yaml", [tmp_path / "first", tmp_path / "second"]
    params.write_text(params.read_text().replace("model.hidden=8", "model.hidden=8, training.steps=12000"))
    with running("dvc", "repro", cwd=workspace, log=logs[0]) as first:
        wait_until(lambda: has_checkpoint(workspace), "the training")
        with running(*fit_of(tmp_path), cwd=workspace, log=logs[1]) as second:
            run("dvc", "repro", cwd=workspace, status=255)
            assert (first.wait(), second.wait()) == (0, 0), "\n".join(log.read_text() for log in logs)
    assert "Waiting for" in logs[1].read_text()
    assert (workspace / "exports/other/linear/other-linear.wav").exists()


def test_dvc_repro_is_refused_while_a_command_has_the_workspace(workspace):
    with exclusive(workspace):
        assert stages_run(run("dvc", "repro", cwd=workspace, status=255).stdout) == {"configure"}
    assert stages_run(run("dvc", "repro", cwd=workspace).stdout) == {"configure", "summary"}


def test_a_notebook_that_has_run_a_stage_is_in_nobodys_way(workspace, tmp_path):
    log = tmp_path / "log"
    with running(sys.executable, "-c", NOTEBOOK, cwd=workspace, log=log) as notebook:
        wait_until(lambda: "reproduced" in log.read_text() or notebook.poll() is not None, "the notebook")
        with exclusive(workspace) as has_waited:
            assert not has_waited
        assert notebook.poll() is None
