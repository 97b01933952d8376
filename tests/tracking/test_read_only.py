"""Listing runs writes nothing, whichever MLflow made the store."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from support.commands import run
from support.tracking import TRAINED, log_result

from ampfit.tracking.database import database_uri
from ampfit.tracking.query import finished_rows

METRICS = {"esr": 0.012, "validation_esr": 0.011}
MLFLOW_2_20 = "0584bdc529eb"  # the revision of its schema


def to_older_schema(database):
    """The same runs, in tables that MLflow's own migrations made up to an earlier revision."""
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config
    from mlflow.store.tracking.dbmodels.initial_models import Base
    from sqlalchemy import NullPool, create_engine

    newer = database.rename(database.with_name("newer.db"))
    with create_engine(database_uri(database), poolclass=NullPool).begin() as connection:
        Base.metadata.create_all(connection)
        config = _get_alembic_config(database_uri(database))
        config.attributes["connection"] = connection
        command.upgrade(config, MLFLOW_2_20)
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("ATTACH ? AS newer", [str(newer)])
        for table in ("experiments", "runs", "tags", "params", "metrics", "latest_metrics"):
            names = ", ".join(column[1] for column in connection.execute(f"PRAGMA main.table_info({table})"))
            connection.execute(f"INSERT INTO main.{table} ({names}) SELECT {names} FROM newer.{table}")
    newer.unlink()


def state(folder):
    return {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}


def test_an_older_store_that_has_moved_gives_its_runs_and_stays_as_it_is(home, tmp_path):
    log_result(home, TRAINED, METRICS)
    rows = finished_rows(home)
    to_older_schema(home / "mlflow.db")
    moved = home.rename(tmp_path / "moved")
    before = state(moved)
    assert finished_rows(moved) == rows and rows[0].metrics == METRICS
    assert state(moved) == before


@pytest.mark.services
@pytest.mark.parametrize("is_older", [False, True])
def test_compare_works_on_a_read_only_mount(home, is_older):
    """Permission bits would not stop root."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("no private mount namespaces")
    run("ampfit", "init", rig := home.with_name("rig"), cwd=home)
    shutil.copy(home / "mlflow.db", rig)
    log_result(rig, TRAINED, METRICS)
    if is_older:
        to_older_schema(rig / "mlflow.db")
    script = 'mount --bind -o ro "$0" "$0" && cd "$0" && ! touch new 2>/dev/null && exec "$@"'
    compare = [sys.executable, "-m", "ampfit", "compare", "--format", "json"]
    done = run("unshare", "-rm", "sh", "-c", script, rig, *compare, cwd=home)
    assert [(each["model"], each["esr"]) for each in json.loads(done.stdout)["runs"]] == [("lstm", 0.012)]
    assert not done.stderr
