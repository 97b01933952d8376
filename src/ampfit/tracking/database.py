"""The workspace's own store: mlflow.db, with its artefacts under mlruns/."""

import sqlite3
from contextlib import closing
from pathlib import Path

from filelock import FileLock

from ampfit.tracking.info import EXPERIMENT


def database_uri(database: Path) -> str:
    return "sqlite:///" + database.as_posix().replace("%", "%25").replace("?", "%3F")


def artifact_root(database: Path) -> str:
    return (database.parent / "mlruns" / EXPERIMENT).as_uri()


def prepare_database(database: Path) -> None:
    """Create the database, or mend its paths after a move. Safe in parallel, and if killed."""
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{database}.lock"):
        if not database.exists():
            _create(database)
        _relocate(database)


def _create(database: Path) -> None:
    """MLflow makes its tables in many steps, so they are made aside and renamed when complete."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    aside = database.with_name(f"{database.name}.part")
    for leftover in (aside, aside.with_name(f"{aside.name}-journal")):
        leftover.unlink(missing_ok=True)
    store = SqlAlchemyStore(database_uri(aside), (database.parent / "mlruns").as_uri())
    store.create_experiment(EXPERIMENT, artifact_root(database))
    store.engine.dispose()
    aside.replace(database)


def _relocate(database: Path) -> None:
    """MLflow stores absolute paths, and has no call that changes them."""
    new = artifact_root(database)
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        query = "SELECT experiment_id, artifact_location FROM experiments WHERE name = ?"
        for experiment_id, old in connection.execute(query, (EXPERIMENT,)).fetchall():
            if old == new or not old.endswith(f"/mlruns/{EXPERIMENT}"):
                continue
            connection.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (new, experiment_id)
            )
            connection.execute(
                "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' WHERE experiment_id = ?",
                (new, experiment_id),
            )
