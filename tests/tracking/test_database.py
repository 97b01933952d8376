import os
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from support.commands import free_port, wait_until
from support.tracking import CURVE, INFO, log_result, python

from ampfit.tracking.database import needs_rebuild, rebuilt, store_stamp
from ampfit.tracking.query import finished_rows
from ampfit.tracking.store import TrackingError, open_store
from ampfit.tracking.tracker import Tracker

pytestmark = pytest.mark.services

OPEN = "from pathlib import Path; from ampfit.tracking.store import open_store"
OPEN += "; print(open_store(Path.cwd()).experiment_id)"


def execute(database, script):
    with closing(sqlite3.connect(database)) as connection:
        connection.executescript(script)


def overwrite_a_page(database, table):
    with closing(sqlite3.connect(database)) as connection:
        (page,) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", [table]).fetchone()
        (size,) = connection.execute("PRAGMA page_size").fetchone()
    with database.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xa5" * size)


DAMAGE = {
    "garbage": lambda file: file.write_text("not a database" * 100),
    "one byte": lambda file: file.write_text("\n"),
    "emptied": lambda file: file.write_bytes(b""),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[: file.stat().st_size // 2]),
    "page": lambda file: overwrite_a_page(file, "metrics"),
    "schema": lambda file: file.write_bytes(
        file.read_bytes().replace(b"CREATE TABLE", b"CREATE \xff\xfeBLE")
    ),
    "table": lambda file: execute(file, "DROP TABLE runs"),
}


def test_parallel_first_starts_after_a_kill_during_creation_share_one_store(tmp_path):
    victim, aside = python(OPEN, tmp_path), tmp_path / "mlflow.db.part"
    wait_until(lambda: aside.exists() and aside.stat().st_size, "the first tables", pause=0.002)
    victim.kill()
    victim.communicate()
    assert not (tmp_path / "mlflow.db").exists()
    starts = [python(OPEN, tmp_path) for _ in range(2)]
    assert [start.communicate()[0].strip() for start in starts] == ["1", "1"]


@pytest.mark.parametrize("experiment", ["ampfit", "paper/2", "made by hand"])
def test_a_moved_workspace_keeps_its_artefacts_and_leaves_the_old_place_alone(
    home, tmp_path, monkeypatch, experiment
):
    home = home.rename(tmp_path / "first")
    open_store(home).client.create_experiment("made by hand", str(home / "mlruns/2"))
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", experiment)
    log_result(home)
    moved = home.rename(tmp_path / "moved 100%")
    log_result(moved, INFO.model_copy(update={"key": "other"}))
    folders = [Path(unquote(urlparse(run.info.artifact_uri).path)) for run in open_store(moved).search()]
    assert [(folder / "a.txt").read_text() for folder in folders] == ["a", "a"]
    assert [path.name for path in tmp_path.iterdir()] == ["moved 100%"]


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_database_is_kept_under_the_name_that_one_message_gives(home, kind):
    assert not needs_rebuild(home)
    DAMAGE[kind](home / "mlflow.db")
    damaged = (home / "mlflow.db").read_bytes()
    reports = []
    assert needs_rebuild(home, reports.append) and needs_rebuild(home, reports.append)
    (kept,) = home.glob("mlflow.db.damaged*")
    assert kept.read_bytes() == damaged
    assert [(report.code, kept.name in report.message) for report in reports] == [("damaged_store", True)]
    rebuilt(home)
    assert not needs_rebuild(home)


def test_logging_goes_on_in_a_fresh_database_and_a_second_damage_keeps_the_first(home):
    log_result(home)
    DAMAGE["page"](home / "mlflow.db")
    log_result(home, INFO.model_copy(update={"model": "gru"}))
    assert [row.model for row in finished_rows(home)] == ["gru"]
    assert needs_rebuild(home)
    rebuilt(home)
    DAMAGE["garbage"](home / "mlflow.db")
    assert needs_rebuild(home)
    assert len(list(home.glob("mlflow.db.damaged*"))) == 2


def test_parallel_jobs_set_it_aside_once_and_without_importing_mlflow(home):
    DAMAGE["table"](home / "mlflow.db")
    code = "import sys; from pathlib import Path; from ampfit.tracking.database import *"
    code += "; store_stamp(Path.cwd()); said = []"
    code += "; print(needs_rebuild(Path.cwd(), said.append), 'mlflow' in sys.modules, len(said))"
    answers = sorted(job.communicate()[0] for job in [python(code, home) for _ in range(3)])
    assert answers == ["True False 0\n", "True False 0\n", "True False 1\n"]


def test_a_locked_database_is_not_damaged(home):
    with closing(sqlite3.connect(home / "mlflow.db")) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        assert not needs_rebuild(home)


def test_a_newer_database_stays_warns_once_and_never_stops_training(home, capsys):
    execute(home / "mlflow.db", "UPDATE alembic_version SET version_num = 'future'; DROP TABLE input_tags")
    reports, before = [], dict(os.environ)
    tracker = Tracker(home, on_progress=reports.append)
    with tracker.training(INFO) as add_point:
        add_point(CURVE[0])
    assert tracker.failed
    assert [report.code for report in reports] == ["tracking_failed"]
    assert capsys.readouterr() == ("", "") and os.environ == before
    with pytest.raises(TrackingError, match=r"mlflow\.db.*upgrade MLflow"):
        log_result(home)
    assert not needs_rebuild(home) and not list(home.glob("mlflow.db.damaged*"))


def test_a_file_that_is_not_the_workspaces_own_is_never_set_aside(home, monkeypatch):
    DAMAGE["garbage"](home / "team.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///team.db")
    assert not needs_rebuild(home)
    with pytest.raises(TrackingError, match=r"team\.db.*not a database.*move it aside"):
        log_result(home)
    assert (home / "team.db").read_text().startswith("not a database")


def test_a_server_has_no_stamp_and_no_damage(home, monkeypatch):
    DAMAGE["garbage"](home / "mlflow.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
    assert (store_stamp(home), needs_rebuild(home)) == (None, False)


def test_the_stamp_changes_with_the_store_its_place_and_the_experiment_but_not_by_reading(home, monkeypatch):
    stamps = [store_stamp(home)]
    log_result(home)
    stamps.append(store_stamp(home))
    assert finished_rows(home) and not needs_rebuild(home)
    assert store_stamp(home) == stamps[-1]
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "paper")
    stamps.append(store_stamp(home))
    home = home.rename(home.with_name("moved"))
    stamps.append(store_stamp(home))
    (home / "mlflow.db").unlink()
    stamps.append(store_stamp(home))
    assert len(set(stamps) - {None}) == 5
