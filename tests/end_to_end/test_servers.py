import json
import os
import re
import shutil

import pytest
from support.commands import free_port, has_checkpoint, kill_tree, mlflow_server, run, running, wait_until
from support.slurm import slurm_cluster

pytestmark = pytest.mark.services

# Without teachers, the first checkpoint is from the middle of the only training.
LONG_RUN = ["model=a2_lite", "training.steps=6000", "training.teachers=0", "threads=1"]
COUNT_RUNS = "import ampfit; print(len(ampfit.list_runs('.')))"


def wait_for_server(log):
    wait_until(lambda: "Application startup complete" in log.read_text(), "the MLflow server")


def test_a_slurm_sweep_logs_to_a_server_and_a_requeued_job_resumes(workspace, tmp_path):
    if not shutil.which("slurmctld") or os.geteuid() != 0:
        pytest.skip("needs Slurm, and root for its network namespace")
    uri = {"MLFLOW_TRACKING_URI": "http://127.0.0.1:5000"}
    sweep = [
        "ampfit",
        "sweep",
        *LONG_RUN,
        "training.seed=1,2",
        "hydra/launcher=slurm",
        "hydra.launcher.cpus_per_task=1",
    ]
    with (
        slurm_cluster(tmp_path / "slurm") as inside,
        running(
            *inside, *mlflow_server(tmp_path / "server", 5000), cwd=tmp_path, log=tmp_path / "server.log"
        ),
    ):
        wait_for_server(tmp_path / "server.log")
        with running(*inside, *sweep, cwd=workspace, log=tmp_path / "sweep.log", **uri) as process:
            wait_until(lambda: has_checkpoint(workspace) or process.poll() is not None, "a checkpoint")
            jobs = run(
                *inside, "squeue", "--noheader", "--array", "--format", "%i", cwd=workspace
            ).stdout.split()
            assert len(jobs) == 2, (tmp_path / "sweep.log").read_text()
            run(*inside, "scontrol", "requeue", ",".join(jobs), cwd=workspace)
            assert process.wait(timeout=900) == 0, (tmp_path / "sweep.log").read_text()
        assert run(*inside, "python", "-c", COUNT_RUNS, cwd=workspace, **uri).stdout.strip() == "2"
    assert "2 finished, 0 failed" in (tmp_path / "sweep.log").read_text()
    assert (
        "resum"
        in "".join(log.read_text() for log in workspace.glob("sweeps/*/hydra/.submitit/*/*_log.*")).lower()
    )
    assert len(list((tmp_path / "server/artifacts").rglob("predicted.wav"))) == 2


def test_training_outlives_its_tracking_server_and_is_logged_afterwards(workspace, tmp_path):
    port, log = free_port(), tmp_path / "server.log"
    server, uri = (
        mlflow_server(tmp_path / "server", port),
        {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{port}"},
    )
    with running(*server, cwd=tmp_path, log=log) as first:
        wait_for_server(log)
        with running(
            "ampfit", "sweep", *LONG_RUN, "--name", "alone", cwd=workspace, log=tmp_path / "log", **uri
        ) as sweep:
            wait_until(lambda: has_checkpoint(workspace), "a checkpoint")
            kill_tree(first)
            assert sweep.wait() == 0
    assert "`ampfit log` sends the runs later" in (tmp_path / "log").read_text()
    assert len(list(workspace.glob("sweeps/alone/5150/*/exports/*.nam"))) == 1
    assert "cannot be used (no answer)" in run("ampfit", "log", cwd=workspace, status=2, **uri).stderr

    with running(*server, cwd=tmp_path, log=log):
        wait_for_server(log)
        run("ampfit", "log", cwd=workspace, **uri)
        table = run("ampfit", "compare", "--sweep", "alone", "--format", "json", cwd=workspace, **uri).stdout
    assert "a2_lite" in json.dumps(json.loads(table))


@pytest.mark.parametrize("command", [["ampfit", "ui", "--no-browser"], ["mlflow", "ui", "--workers", "1"]])
def test_the_ui_shows_the_runs_and_previews_their_audio(workspace, tmp_path, browser, command):
    port, log = free_port(), tmp_path / "ui.log"
    run("ampfit", "log", cwd=workspace)  # any command mends the paths of a moved workspace
    with running(
        *command, "--port", port, cwd=workspace, log=log, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"
    ):
        wait_until(lambda: re.search("The runs are at|startup complete", log.read_text()), "the UI")
        address = f"http://127.0.0.1:{port}/#/experiments/1/runs?workflowType=machine_learning"
        if command[0] == "ampfit":
            address += "&viewStateShareKey=ampfit"
            assert address in log.read_text()
        page = browser.new_page(viewport={"width": 1400, "height": 800})
        page.route(lambda url: not url.startswith(("http://127.0.0.1", "blob:")), lambda route: route.abort())
        page.set_default_timeout(120_000)
        page.goto(address)
        page.get_by_text("5150/lstm").wait_for()
        page.screenshot(path=tmp_path / "runs.png")
        page.get_by_text("5150/wavenet").click()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("audio", exact=True).first.click()
        page.get_by_text("predicted.wav").first.click()
        page.wait_for_function(
            "[...document.querySelectorAll('div')].some(d => d.shadowRoot?.querySelector('canvas'))"
        )
        page.screenshot(path=tmp_path / "audio.png")
        page.close()
