import csv
import io
import json

import pytest
from support.commands import TINY_WAVENET, run

import ampfit
from ampfit.tracking.store import open_store

pytestmark = pytest.mark.services


def test_a_sweep_outlives_a_diverged_run_carries_on_and_promotes(workspace):
    grid = [
        *TINY_WAVENET,
        "model.activation=relu",
        "model.gated=false",
        "optimizer=adam",
        "optimizer.learning_rate=0.01,1e30",
    ]
    first = run("ampfit", "sweep", *grid, "--name", "rates", cwd=workspace)
    assert "1 finished, 1 failed" in first.stdout
    store = open_store(workspace)
    parent = store.newest("parent_of", "rates")
    children = list(store.search(f"tags.mlflow.parentRunId = '{parent.info.run_id}'"))
    assert sorted(child.info.status for child in children) == ["FAILED", "FINISHED"]

    grid[-1] = "optimizer.learning_rate=0.01,0.003"
    second = run("python", "pipeline/train.py", "--multirun", *grid, "sweep=rates", cwd=workspace)
    assert "wavenet_learning_rate0_01: finished before" in second.stdout
    table = run("ampfit", "compare", "--sweep", "rates", "--format", "csv", cwd=workspace).stdout
    rows = list(csv.DictReader(io.StringIO(table)))
    assert sorted(row["model"] for row in rows) == ["wavenet_learning_rate0_003", "wavenet_learning_rate0_01"]
    assert all(float(row["times_real_time"]) > 0 for row in rows)

    params = workspace / "params.yaml"
    params.write_text(params.read_text().replace("steps: 60", "steps: 61"))  # the run keeps its own
    run("ampfit", "promote", "wavenet_learning_rate0_01", "--name", "best", cwd=workspace)
    assert "# the block-letter one" in (workspace / "params.yaml").read_text()
    run("dvc", "repro", "train@5150-best", cwd=workspace)
    (swept,) = workspace.glob("sweeps/rates/5150/wavenet_learning_rate0_01-*/model/weights.safetensors")
    assert (workspace / "models/5150/best/weights.safetensors").read_bytes() == swept.read_bytes()


def test_parallel_jobs_share_the_cores_and_a_new_store(workspace):
    (workspace / "mlflow.db").unlink()
    run("ampfit", "sweep", "model=lstm", "model.hidden=4,12", "--jobs", 2, cwd=workspace)
    runs = [run for run in open_store(workspace).search() if "threads" in run.data.params]
    assert sorted(run.data.params["model.hidden"] for run in runs) == ["12", "4"]
    cpus = int(run("python", "-c", "import os; print(len(os.sched_getaffinity(0)))", cwd=workspace).stdout)
    assert sum(int(run.data.params["threads"]) for run in runs) <= max(cpus, 2)
    assert all(run.data.metrics["times_real_time"] > 0 for run in runs)


def test_a_sweep_over_the_split_is_not_ranked_with_other_data(workspace):
    run("ampfit", "sweep", *TINY_WAVENET, "split.test_fraction=0.2,0.3", "--name", "splits", cwd=workspace)
    assert len({row.data_hash for row in ampfit.list_runs(workspace, sweep="splits")}) == 2


def test_optuna_minimises_the_validation_error(workspace):
    search = [
        "hydra/sweeper=optuna",
        "hydra.sweeper.n_trials=3",
        "hydra.sweeper.n_jobs=1",
        "hydra.sweeper.sampler.seed=1",
    ]
    space = "optimizer.learning_rate=tag(log, interval(0.001, 0.02))"
    run("ampfit", "sweep", *TINY_WAVENET, space, *search, "--name", "search", cwd=workspace)
    errors = [row.metrics["validation_esr"] for row in ampfit.list_runs(workspace, sweep="search")]
    best = (
        (workspace / "sweeps/search/hydra/optimization_results.yaml").read_text().partition("best_value:")[2]
    )
    assert len(errors) == 3
    assert json.loads(best) == pytest.approx(min(errors))


def test_the_script_takes_hydras_own_flags(workspace, tmp_path):
    def script(*arguments, status=0):
        return run("python", "pipeline/train.py", *arguments, cwd=workspace, status=status)

    (tmp_path / "mine/model").mkdir(parents=True)
    (tmp_path / "mine/model/five.yaml").write_text("defaults: [lstm, _self_]\nhidden: 5\n")
    (workspace / "conf/study.yaml").write_text(
        "defaults: [config, override model: five, _self_]\ntraining: {steps: 7}\n"
    )
    study = ["--config-name", "study", "--config-dir", tmp_path / "mine"]
    assert "hidden: 5" in script(*study, "--cfg", "job", "--package", "model").stdout
    assert "train is powered by Hydra" in script("--help").stdout
    assert "model/a2" in script("--info", "defaults").stdout
    assert "no config called 'stdy'" in script("--config-name=stdy", status=2).stderr

    script(*study, "sweep=study")
    (row,) = ampfit.list_runs(workspace, sweep="study")
    assert (row.model, row.metrics["training_steps"]) == ("five", 7)


def test_a_promoted_model_plays_under_its_alias(workspace):
    assert (
        "models:/5150@champion"
        in run("ampfit", "promote", "lstm", "--alias", "champion", cwd=workspace).stdout
    )
    script = (
        "import ampfit, mlflow, numpy as np; dry = np.sin(np.arange(999, dtype='f4')) / 9;"
        "wet = mlflow.pyfunc.load_model('models:/5150@champion').predict(dry);"
        "print(np.array_equal(wet, ampfit.play(ampfit.load_model('models/5150/lstm'), dry)))"
    )
    assert (
        run("python", "-c", script, cwd=workspace, MLFLOW_TRACKING_URI="sqlite:///mlflow.db").stdout.strip()
        == "True"
    )
