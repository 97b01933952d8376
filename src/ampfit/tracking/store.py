"""An open MLflow store: the workspace's own, or the one that MLFLOW_TRACKING_URI names."""

import logging
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import psutil

from ampfit.errors import AmpfitError
from ampfit.progress import OnProgress, ignore
from ampfit.tracking.database import (
    artifact_root,
    database_uri,
    experiment_name,
    local_database,
    needs_rebuild,
    prepare_database,
)
from ampfit.tracking.info import CURVE_PREFIX, tag

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run
    from mlflow.store.artifact.artifact_repo import ArtifactRepository

REMEDIES = {
    "is locked": "Close the program that is writing to it.",
    "not a database": "Restore the file, or move it aside.",
    "malformed": "Restore the file, or move it aside.",
    "no such table": "Restore the file, or move it aside.",
    "locate revision": "A newer MLflow wrote it: upgrade MLflow.",
    "out-of-date database": "If a newer MLflow wrote it, upgrade MLflow instead.",
}
# These replace MLflow's defaults while ampfit calls it. The user's environment variables still win.
DEFAULTS = {
    # MLflow would wait minutes for a server that has gone, and training would wait with it.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": 2,
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": 1,
    "MLFLOW_HTTP_REQUEST_TIMEOUT": 20,
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": True,
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": False,
    # A pooled connection would hold on to a damaged file that has been set aside.
    "MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool",
}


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


@contextmanager
def tracking_errors(home: Path) -> Iterator[None]:
    """MLflow passes on whatever its database or HTTP library raises, so all of it becomes one error."""
    try:
        yield
    except AmpfitError:
        raise
    except Exception as error:
        raise TrackingError(_explanation(home, str(error))) from error


@contextmanager
def using_mlflow(home: Path) -> Iterator[None]:
    """Surrounds every use of MLflow: it prints nothing, gives up soon, and raises only TrackingError."""
    from mlflow import environment_variables

    with ExitStack() as restore, tracking_errors(home):
        for name, value in DEFAULTS.items():
            variable = getattr(environment_variables, name)
            restore.callback(setattr, variable, "default", variable.default)
            variable.default = value
        for logger in map(logging.getLogger, ("mlflow", "alembic", "urllib3")):
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


def open_store(home: Path, on_progress: OnProgress = ignore) -> Store:
    """At the experiment that MLFLOW_EXPERIMENT_NAME names, which is made if need be."""
    with using_mlflow(home):
        needs_rebuild(home, on_progress)
        client = connect(home)
        store = Store(client, _experiment_id(client, local_database(home)))
        _end_abandoned_runs(store)
    return store


def tracking_uri(home: Path) -> str:
    database = local_database(home)
    return database_uri(database) if database else os.environ["MLFLOW_TRACKING_URI"]


def connect(home: Path) -> "MlflowClient":
    from mlflow import MlflowClient

    if database := local_database(home):
        prepare_database(database)
    return MlflowClient(tracking_uri(home))


def run_artifacts(client: "MlflowClient", run: "Run") -> "ArtifactRepository":
    """The client's own calls would also look for a logged model, in the current folder's store."""
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    return get_artifact_repository(run.info.artifact_uri, client.tracking_uri)


def result_metrics(metrics: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in metrics.items() if not name.startswith(CURVE_PREFIX)}


def process_tag() -> str:
    return f"{os.getpid()} {psutil.Process().create_time():.0f} {socket.gethostname()}"


def _explanation(home: Path, error: str) -> str:
    if "Invalid Host header" in error:
        host = urlsplit(tracking_uri(home)).netloc.rpartition("@")[2]  # without a password
        return (
            f"The MLflow server refuses to be called '{host}', as MLFLOW_TRACKING_URI calls it. "
            f"Start it with `--allowed-hosts {host}`."
        )
    where = local_database(home) or "the server in MLFLOW_TRACKING_URI"
    cause = "no answer" if "Max retries" in error else error.partition("\n")[0][:300]
    remedy = next((f" {text}" for sign, text in REMEDIES.items() if sign in cause), "")
    return f"MLflow at {where} cannot be used ({cause}).{remedy}"


def _experiment_id(client: "MlflowClient", database: Path | None) -> str:
    from mlflow.exceptions import MlflowException

    name = experiment_name()
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        try:
            return str(client.create_experiment(name, artifact_root(database, name) if database else None))
        except MlflowException:  # a parallel job may have made it first
            if (experiment := client.get_experiment_by_name(name)) is None:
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
