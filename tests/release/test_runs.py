"""The release's MLflow store."""

import csv
import io
import json
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml
from safetensors.numpy import load_file
from support.commands import free_port, run, running, wait_until
from support.release import apart
from support.release_store import assert_store_is_whole, stored_runs

pytestmark = pytest.mark.services


def test_log_adds_no_run_and_loses_nothing(workspace):
    runs = stored_runs(workspace)
    assert "11" in run("ampfit", "log", cwd=workspace).stdout
    assert_store_is_whole(workspace, runs)


def test_compare_gives_the_same_table(release, workspace):
    command = ["ampfit", "compare", "--capture", "amp", "--min-speed", 2, "--format", "csv"]
    then, now = (
        list(csv.DictReader(io.StringIO(ampfit_of(*command, cwd=workspace).stdout)))
        for ampfit_of in (release.run, run)
    )
    assert len(then) == 9
    assert [{column: row[column] for column in then[0]} for row in now] == then


def test_a_promoted_run_trains_as_it_did_in_the_sweep(workspace):
    run("ampfit", "promote", "a2_lite", "--sweep", "families", "--name", "best", cwd=workspace)
    run("dvc", "repro", "train@amp-best", cwd=workspace)
    (swept,) = workspace.glob("sweeps/families/amp/a2_lite-*/model/weights.safetensors")
    now, then = load_file(workspace / "models/amp/best/weights.safetensors"), load_file(swept)
    assert apart(now, then) < 0.2  # SOAP's first eigenvectors hang on the rounding
    entry = yaml.safe_load((workspace / "params.yaml").read_text())["models"]["best"]
    assert {"model=a2_lite", "training.batch=4", "training.steps=4", "training.teachers=0"} <= set(entry)


def test_ui_serves_the_runs(workspace, tmp_path):
    run_id, facts = next(iter(stored_runs(workspace).items()))
    port, log = free_port(), tmp_path / "log"
    with running("ampfit", "ui", "--port", port, "--no-browser", cwd=workspace, log=log) as ui:
        wait_until(lambda: f"http://127.0.0.1:{port}" in log.read_text() or ui.poll() is not None, "the UI")
        url = f"http://127.0.0.1:{port}/api/2.0/mlflow/runs/get?run_id={run_id}"
        with build_opener(ProxyHandler({})).open(url, timeout=60) as reply:
            assert json.load(reply)["run"]["info"]["run_name"] == facts["info"]["name"]
