import json
import subprocess

import pytest
from support.tracking import CURVE, INFO, TRAINED, log_result, python

from ampfit.errors import TrainingError
from ampfit.tracking.database import store_stamp
from ampfit.tracking.info import origin_of
from ampfit.tracking.query import finished_rows
from ampfit.tracking.store import open_store
from ampfit.tracking.tracker import Tracker


@pytest.mark.services
def test_a_run_whose_process_died_is_marked_killed_and_a_live_one_is_not(home):
    start = f"Tracker(Path.cwd(), strict=True).training(RunInfo(**{INFO.model_dump()!r}))"
    imports = "import os; from pathlib import Path; from ampfit.tracking.tracker import Tracker, RunInfo"
    python(f"{imports}\nwith {start}: os._exit(1)", home).communicate()
    with Tracker(home, strict=True).training(INFO.model_copy(update={"key": "live"})):
        statuses = {run.data.tags["ampfit.key"]: run.info.status for run in open_store(home).search()}
    assert statuses == {"k": "KILLED", "live": "RUNNING"}


def test_a_resumed_run_is_the_same_run_with_each_point_once(home):
    with pytest.raises(KeyboardInterrupt), Tracker(home, strict=True).training(INFO) as add_point:
        add_point(CURVE[0])
        raise KeyboardInterrupt
    with Tracker(home, strict=True).training(INFO) as add_point:
        for point in CURVE:
            add_point(point)
    log_result(home)
    log_result(home)
    store = open_store(home)
    (run,) = store.search()
    assert [m.step for m in store.client.get_metric_history(run.info.run_id, "curve/validation_esr")] == [
        10,
        20,
        30,
    ]
    assert len(store.client.get_metric_history(run.info.run_id, "esr")) == 1
    assert [(row.model, row.metrics) for row in finished_rows(home)] == [("lstm", {"esr": 0.1})]


def test_a_failed_run_says_why_and_is_not_compared(home):
    with pytest.raises(TrainingError), Tracker(home, strict=True).training(INFO):
        raise TrainingError("it diverged")
    (run,) = open_store(home).search()
    assert (run.info.status, run.data.tags["ampfit.error"]) == ("FAILED", "it diverged")
    assert finished_rows(home) == []


def test_a_run_that_the_user_deleted_stays_deleted(home):
    log_result(home)
    store = open_store(home)
    store.client.delete_run(next(store.search()).info.run_id)
    log_result(home)
    assert finished_rows(home) == []


def test_listening_results_reach_the_run_that_was_heard(home):
    log_result(home)
    log_result(home, INFO.model_copy(update={"key": "retrained"}))
    Tracker(home, strict=True).log_metrics_by_key({"k": {"listening_mushra": 80.0}})
    assert [row.metrics.get("listening_mushra") for row in finished_rows(home)] == [80.0, None]


def test_parameters_are_the_values_that_were_used(home):
    with Tracker(home, strict=True).training(INFO):
        assert next(open_store(home).search()).data.params["model.hidden"] == "8"
    log_result(home, TRAINED)
    (run,) = open_store(home).search()
    assert run.data.params == {
        "capture": "amp",
        "model": "lstm",
        "model.hidden": "8",
        "optimizer.learning_rate": "0.004",
        "optimizer.name": "adam",
        "training.batch": "16",
        "ingest.tags": "{'Strum*': 'strumming'}",
        "device": "cpu",
        "backend": "fused",
    }


def test_a_failed_run_has_the_parameters_that_were_asked_for(home):
    with pytest.raises(TrainingError), Tracker(home, strict=True).training(INFO):
        raise TrainingError("it diverged")
    (run,) = open_store(home).search()
    assert run.data.params["training.batch"] == "64"
    assert not {"device", "optimizer.learning_rate"} & run.data.params.keys()


def test_a_value_that_differs_from_the_logged_parameter_becomes_a_tag_once(home):
    store = open_store(home)
    run_id = store.client.create_run(store.experiment_id, tags=INFO.tags()).info.run_id
    store.client.log_param(run_id, "optimizer.learning_rate", "1")
    log_result(home, TRAINED)
    stamp = store_stamp(home)
    log_result(home, TRAINED)
    assert store_stamp(home) == stamp
    (run,) = store.search()
    assert (run.data.params["optimizer.learning_rate"], run.data.params["device"]) == ("1", "cpu")
    assert run.data.tags["ampfit.used.optimizer.learning_rate"] == "0.004"


def test_a_run_has_its_data_set_its_origin_and_its_own_curve(home):
    log_result(home, TRAINED.model_copy(update={"curve": "validation_loss"}))
    (run,) = open_store(home).search()
    (dataset,) = [one.dataset for one in run.inputs.dataset_inputs]
    assert (dataset.name, dataset.digest) == ("amp", "0123abcd")
    assert json.loads(dataset.profile) == {"train_seconds": 120.5, "test_seconds": 40}
    assert (run.info.user_id, run.data.tags["mlflow.source.name"]) == ("ada", "pipeline/train.py")
    assert run.data.tags["mlflow.source.git.commit"] == TRAINED.origin.commit
    assert run.data.metrics["curve/validation_loss"] == 1 / 30
    assert finished_rows(home)[0].metrics == {"esr": 0.1}
    assert TRAINED.identity == INFO.identity


def test_the_origin_follows_git(tmp_path, monkeypatch):
    def git(*words):
        identity = ["-c", "user.name=Ada", "-c", "user.email=ada@example.com"]
        return subprocess.check_output(["git", *identity, *words], cwd=tmp_path, text=True).strip()

    def state():
        origin = origin_of(tmp_path, "train.py")
        return origin.commit, origin.branch, origin.dirty

    monkeypatch.setenv("LOGNAME", "ada")
    assert origin_of(tmp_path, "train.py").tags() == {
        "mlflow.user": "ada",
        "mlflow.source.name": "train.py",
        "mlflow.source.type": "LOCAL",
    }
    git("init", "-b", "amps")
    assert state() == ("", "amps", False)
    for name in ("params.yaml", "dvc.lock"):
        (tmp_path / name).write_text("1")
    git("add", ".")
    git("commit", "-m", "Start")
    commit = git("rev-parse", "HEAD")
    for name in ("dvc.lock", "untracked.txt"):
        (tmp_path / name).write_text("2")
    assert state() == (commit, "amps", False)
    (tmp_path / "params.yaml").write_text("2")
    git("checkout", "--detach")
    assert state() == (commit, "", True)
    monkeypatch.setenv("PATH", "")
    assert state() == ("", "", False)


@pytest.mark.services
def test_runs_on_replaced_recordings_are_marked_and_unmarked(home):
    def marked(hashes):
        Tracker(home, strict=True).mark_earlier(hashes)
        runs = {run.data.tags["ampfit.key"]: run for run in store.search()}
        assert {run.info.status for run in runs.values()} == {"FINISHED"}
        return [(runs[key].info.run_name, "ampfit.earlier" in runs[key].data.tags) for key in "abcd"]

    for key, change in zip("abcd", ({}, {}, {"data_hash": "new"}, {"capture": "pedal"}), strict=True):
        log_result(home, INFO.model_copy(update={"key": key, **change}))
    store = open_store(home)
    store.client.update_run(store.newest("key", "b").info.run_id, name="my best")
    others = [("amp/lstm", False), ("pedal/lstm", False)]
    for _ in range(2):
        assert marked({"amp": {"d"}}) == [("amp (earlier)/lstm", True), ("my best", True), *others]
    assert marked({}) == [("amp/lstm", False), ("my best", False), *others]


def test_each_experiment_has_its_own_runs_and_folder(home, monkeypatch):
    log_result(home)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "../paper: 50%")
    stamp = store_stamp(home)
    assert finished_rows(home) == []
    assert store_stamp(home) == stamp
    log_result(home, INFO.model_copy(update={"model": "gru"}))
    assert [row.model for row in finished_rows(home)] == ["gru"]
    assert sorted(file.parts[-4] for file in home.glob("mlruns/*/*/artifacts/a.txt")) == [
        "ampfit",
        "ampfit-_paper_50_",
    ]
    monkeypatch.delenv("MLFLOW_EXPERIMENT_NAME")
    assert [row.model for row in finished_rows(home)] == ["lstm"]


@pytest.mark.services
def test_runs_that_are_logged_already_cost_the_same_few_queries_however_many(home):
    from sqlalchemy import Engine, event

    def queries_to_log(count):
        statements, tracker = [], Tracker(home, strict=True)
        event.listen(Engine, "before_cursor_execute", note := lambda *call: statements.append(call[2]))
        for key in range(count):
            info = TRAINED.model_copy(update={"key": str(key)})
            tracker.log_result(info, CURVE, {"esr": 0.1, "unmeasured": float("nan")}, lambda folder: None)
            tracker.log_files(info, "exports", [home / "files/a.txt"])
            tracker.log_model(info, home / "files")
        event.remove(Engine, "before_cursor_execute", note)
        return len(statements)

    (home / "files").mkdir()
    (home / "files/a.txt").write_text("a")
    queries_to_log(5)
    stamp = store_stamp(home)
    assert queries_to_log(5) == queries_to_log(2)
    assert store_stamp(home) == stamp


@pytest.mark.services
def test_parallel_jobs_that_bring_one_data_set_to_a_damaged_store_all_arrive(home):
    (home / "mlflow.db").write_text("not a database")
    code = f"""
from pathlib import Path
from ampfit.tracking.tracker import RunInfo, Tracker
import os
info = RunInfo(**{TRAINED.model_dump()!r} | dict(key=str(os.getpid())))
tracker = Tracker(Path.cwd(), True, lambda report: print(report.code))
tracker.log_result(info, [], dict(esr=0.1), lambda folder: None)
"""
    jobs = [python(code, home) for _ in range(3)]
    said = "".join("".join(job.communicate()) for job in jobs)
    assert [job.returncode for job in jobs] == [0, 0, 0], said
    assert said.count("damaged_store") == 1
    assert [len(run.inputs.dataset_inputs) for run in open_store(home).search()] == [1, 1, 1]


def test_runs_that_differ_only_in_their_seed_have_one_recipe_on_disk_and_in_any_store(home):
    def run(seed, hidden=8):
        settings = INFO.settings | {"model": {"hidden": hidden}, "training": {"seed": seed}, "threads": seed}
        used = {"teaching.validation_esr": seed / 10}
        return INFO.model_copy(update={"key": f"{seed} {hidden}", "settings": settings, "used": used})

    runs = [run(1), run(2), run(2, hidden=16)]
    for info in runs:
        log_result(home, info)
    on_disk = [(info.row({}).recipe, info.row({}).seed) for info in runs]
    assert [(row.recipe, row.seed) for row in finished_rows(home)] == on_disk
    assert on_disk[0][0] == on_disk[1][0] != on_disk[2][0]
    for row in finished_rows(home):  # as in a store that was written before there was such a tag
        open_store(home).client.delete_tag(row.run_id, "ampfit.recipe")
    assert [(row.recipe, row.seed) for row in finished_rows(home)] == on_disk
