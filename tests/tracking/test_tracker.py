import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from support.commands import environment, wait_until

from ampfit.errors import TrainingError
from ampfit.tracking.info import RunInfo
from ampfit.tracking.query import finished_rows
from ampfit.tracking.store import TrackingError, open_store
from ampfit.tracking.tracker import Tracker
from ampfit.training.job import CurvePoint

INFO = RunInfo(
    capture="amp",
    model="lstm",
    key="k",
    data_hash="d",
    code_version="0",
    settings={"model": {"hidden": 8}, "ingest": {"tags": {"Strum*": "strumming"}}},
    overrides=("model=lstm", "gear.notes='a b'"),
)
CURVE = [CurvePoint(step, 1.0, 0.5, 1 / step, 0.01) for step in (10, 20, 30)]
OPEN = "from pathlib import Path; from ampfit.tracking.store import open_store"
OPEN += "; print(open_store(Path.cwd()).experiment_id)"


def python(code, cwd):
    return subprocess.Popen(
        [sys.executable, "-c", code], cwd=cwd, env=environment(), stdout=subprocess.PIPE, text=True
    )


def log_result(home, info=INFO):
    Tracker(home, strict=True).log_result(
        info, CURVE, {"esr": 0.1}, lambda folder: (folder / "a.txt").write_text("a")
    )


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    open_store(folder)
    return folder


@pytest.fixture
def home(empty_store, tmp_path):
    return shutil.copytree(empty_store, tmp_path / "50% fuzz? #1")


def test_parallel_first_starts_after_a_kill_during_creation_share_one_store(tmp_path):
    victim, aside = python(OPEN, tmp_path), tmp_path / "mlflow.db.part"
    wait_until(lambda: aside.exists() and aside.stat().st_size, "the first tables", pause=0.002)
    victim.kill()
    victim.communicate()
    assert not (tmp_path / "mlflow.db").exists()
    starts = [python(OPEN, tmp_path) for _ in range(2)]
    assert [start.communicate()[0].strip() for start in starts] == ["1", "1"]


def test_a_moved_workspace_keeps_its_artefacts_and_leaves_the_old_place_alone(home, tmp_path):
    log_result(home)
    moved = home.rename(tmp_path / "moved")
    log_result(moved, INFO.model_copy(update={"key": "other"}))
    folders = [Path(unquote(urlparse(run.info.artifact_uri).path)) for run in open_store(moved).search()]
    assert [(folder / "a.txt").read_text() for folder in folders] == ["a", "a"]
    assert [path.name for path in tmp_path.iterdir()] == ["moved"]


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


def test_a_broken_store_warns_once_and_never_stops_training(tmp_path, capsys):
    (tmp_path / "mlflow.db").write_text("not a database, and not ours to replace")
    with Tracker(tmp_path).training(INFO) as add_point:
        add_point(CURVE[0])
    assert capsys.readouterr().err.count("Warning") == 1
    with pytest.raises(TrackingError, match=r"mlflow\.db"):
        log_result(tmp_path)
    assert (tmp_path / "mlflow.db").read_text().startswith("not a database")
