"""An open MLflow store: the workspace's own, or the one that MLFLOW_TRACKING_URI names."""

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from ampfit.errors import AmpfitError
from ampfit.tracking.database import artifact_root, database_uri, prepare_database
from ampfit.tracking.info import EXPERIMENT, tag

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run


class TrackingError(AmpfitError):
    """MLflow cannot be reached, or refuses."""


@dataclass(frozen=True)
class Store:
    client: "MlflowClient"
    experiment_id: str

    def search(self, condition: str = "", deleted_too: bool = False) -> Iterator["Run"]:
        """Newest first."""
        from mlflow.entities import ViewType

        view = ViewType.ALL if deleted_too else ViewType.ACTIVE_ONLY
        token = None
        while True:
            page = self.client.search_runs([self.experiment_id], condition, view, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def newest(self, name: str, value: str, deleted_too: bool = False) -> "Run | None":
        return next(self.search(f"tags.`{tag(name)}` = '{value}'", deleted_too), None)


def local_database(home: Path) -> Path | None:
    """The SQLite file that holds the runs, or None if a server does."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db"
    return (home / uri.removeprefix("sqlite:///")).resolve() if uri.startswith("sqlite:///") else None


@contextmanager
def tracking_errors(home: Path) -> Iterator[None]:
    """MLflow passes on whatever its database or HTTP library raises, so all of it becomes one error."""
    try:
        yield
    except AmpfitError:
        raise
    except Exception as error:
        where = local_database(home) or "the server in MLFLOW_TRACKING_URI"
        cause = "no answer" if "Max retries" in str(error) else str(error).partition("\n")[0][:300]
        raise TrackingError(f"MLflow at {where} cannot be used ({cause}).") from error


def open_store(home: Path) -> Store:
    # MLflow's own defaults wait minutes for a server that has gone, and training would wait with them.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    from mlflow import MlflowClient

    for chatty in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
    database = local_database(home)
    if database:
        prepare_database(database)
    client = MlflowClient(database_uri(database) if database else os.environ["MLFLOW_TRACKING_URI"])
    store = Store(client, _experiment_id(client, artifact_root(database) if database else None))
    _end_abandoned_runs(store)
    return store


def process_tag() -> str:
    return f"{os.getpid()} {psutil.Process().create_time():.0f} {socket.gethostname()}"


def _experiment_id(client: "MlflowClient", artifact_location: str | None) -> str:
    from mlflow.exceptions import MlflowException

    experiment = client.get_experiment_by_name(EXPERIMENT)
    if experiment is None:
        try:
            return str(client.create_experiment(EXPERIMENT, artifact_location))
        except MlflowException:  # a parallel job may have made it first
            if (experiment := client.get_experiment_by_name(EXPERIMENT)) is None:
                raise
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    return str(experiment.experiment_id)


def _end_abandoned_runs(store: Store) -> None:
    for run in list(store.search("attributes.status = 'RUNNING'")):
        if (process := run.data.tags.get(tag("process"))) and _has_died(process):
            store.client.set_terminated(run.info.run_id, "KILLED")


def _has_died(process_text: str) -> bool:
    pid, started, host = process_text.split(" ", 2)
    if host != socket.gethostname():
        return False
    try:
        process = psutil.Process(int(pid))
        return bool(
            abs(process.create_time() - float(started)) > 5 or process.status() == psutil.STATUS_ZOMBIE
        )
    except psutil.Error:
        return True
