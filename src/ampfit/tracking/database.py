"""The SQLite file that holds the runs: making it, mending it after a move, and replacing it if damaged.

MLflow takes seconds to import, so only making the file imports it.
"""

import hashlib
import os
import re
import sqlite3
import time
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from urllib.parse import unquote, urlparse

from filelock import FileLock

from ampfit.files import move
from ampfit.progress import OnProgress, Progress, ignore

DATABASE, EXPERIMENT = "mlflow.db", "ampfit"
PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def experiment_name() -> str:
    return os.environ.get("MLFLOW_EXPERIMENT_NAME") or EXPERIMENT


def local_database(home: Path) -> Path | None:
    """The SQLite file that holds the runs, or None if a server does."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{DATABASE}"
    return (home / uri.removeprefix("sqlite:///")).resolve() if uri.startswith("sqlite:///") else None


def database_uri(database: Path) -> str:
    return "sqlite:///" + database.as_posix().replace("%", "%25").replace("?", "%3F")


def artifact_root(database: Path, experiment: str) -> str:
    """An experiment's folder, whatever its name. Two may share one, since their run ids differ."""
    suffix = "" if experiment == EXPERIMENT else "-" + re.sub(r"[^A-Za-z0-9-]+", "_", experiment)[:40]
    return (database.parent / "mlruns" / f"{EXPERIMENT}{suffix}").as_uri()


def store_stamp(home: Path) -> str | None:
    """Changes whenever the store, its place or the chosen experiment does. None for a server."""
    database = local_database(home)
    if database is None:
        return None
    facts: list[object] = [str(database), experiment_name(), _beside(database, ".rebuild").exists()]
    for file in (database, _beside(database, "-wal")):
        with suppress(OSError), file.open("rb") as opened:
            status = file.stat()
            # SQLite counts its commits in the header, which tells two apart where the clock is coarse.
            facts += [status.st_size, status.st_mtime_ns, opened.read(100)]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def needs_rebuild(home: Path, on_progress: OnProgress = ignore) -> bool:
    """Set a damaged mlflow.db aside, and report that. True from then until `rebuilt`, in every process."""
    database = _own_database(home)
    if database is None:
        return False
    if _damage(database):
        with FileLock(_beside(database, ".lock")):
            if cause := _damage(database):  # unless a parallel job has dealt with it
                on_progress(Progress("MLflow", _set_aside(database, cause), "damaged_store", is_warning=True))
    return _beside(database, ".rebuild").exists()


def rebuilt(home: Path) -> None:
    """Say that every run on disk has been logged again."""
    if database := _own_database(home):
        _beside(database, ".rebuild").unlink(missing_ok=True)


def prepare_database(database: Path) -> None:
    """Create the database, or mend its paths after a move. Safe in parallel, and if killed."""
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(_beside(database, ".lock")):
        if not database.exists():
            _create(database)
        _relocate(database)


def _own_database(home: Path) -> Path | None:
    """Only the workspace's own mlflow.db is ever replaced: another may hold other people's runs."""
    database = local_database(home)
    return database if database == (home / DATABASE).resolve() else None


def _beside(database: Path, suffix: str) -> Path:
    return database.with_name(database.name + suffix)


def open_database(database: Path, wait_seconds: float = 20) -> "closing[sqlite3.Connection]":
    """Never creates the file. SQLite opens it for writing if it may, to undo what a killed writer left."""
    return closing(sqlite3.connect(f"{database.as_uri()}?mode=rw", timeout=wait_seconds, uri=True))


def _tables(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def _create(database: Path) -> None:
    """MLflow makes its tables in many steps, so they are made aside and renamed when complete."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    aside = _beside(database, ".part")
    for leftover in (aside, _beside(aside, "-journal")):
        leftover.unlink(missing_ok=True)
    store = SqlAlchemyStore(database_uri(aside), (database.parent / "mlruns").as_uri())
    store.create_experiment(EXPERIMENT, artifact_root(database, EXPERIMENT))
    store.engine.dispose()
    move(aside, database)


def _relocate(database: Path) -> None:
    """MLflow stores absolute paths, and has no call that changes them."""
    new = (database.parent / "mlruns").as_uri() + "/"
    ours = re.compile(rf"(file:.*/mlruns/){EXPERIMENT}(-[\w-]+)?")
    with open_database(database) as connection, connection:
        tables = _tables(connection)
        if "experiments" not in tables:
            return
        locations = connection.execute("SELECT artifact_location FROM experiments").fetchall()
        roots = {match[1] for (location,) in locations if (match := ours.fullmatch(location or ""))} - {new}
        # An experiment that the user made in the same folder has a plain path, not a URI.
        for old in (*roots, *(unquote(urlparse(root).path) for root in roots)):
            for table, column in PATH_COLUMNS:
                if table in tables:
                    connection.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column}, 1, length(:old)) = :old "
                        f"AND substr({column}, 1, length(:new)) != :new",
                        {"old": old, "new": new},
                    )


def _damage(database: Path) -> str | None:
    """What is wrong with the file. Being absent, locked, unreadable or of another schema is no damage."""
    try:
        with open_database(database, 1) as connection:
            if connection.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
                return "some of its pages are malformed"
            return None if "runs" in _tables(connection) else "it has no table of runs"
    except UnicodeDecodeError:  # SQLite's complaint quotes the garbage
        return "its schema is malformed"
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        broken = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or "file format" in str(error)
        return str(error)[:100] if broken else None


def _set_aside(database: Path, cause: str) -> str:
    """Returns what to tell the user."""
    _beside(database, ".rebuild").touch()  # first, so that no kill can leave an empty store unnoticed
    day = time.strftime("%Y%m%d")
    names = (_beside(database, f".damaged-{day}-{number}") for number in count(1))
    aside = next(name for name in names if not name.exists())
    # A journal left behind would be played back into the new file.
    for suffix in ("-journal", "-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            _beside(database, suffix).replace(_beside(aside, suffix))
    return (
        f"{database} is damaged ({cause}). It is kept as {aside.name}, and a new one is made "
        "from the runs on disk. Aliases, and notes typed in MLflow's UI, are not carried over."
    )
