"""Starts MLflow's own UI on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

import psutil

from ampfit.tracking.store import TrackingError, open_store, tracking_uri, using_mlflow

HOST = "127.0.0.1"
COLUMNS = ("esr", "mean_absolute_error", "times_real_time", "validation_esr")
# Each of these is shown once a run has it.
RARE_COLUMNS = ("frame_f", "onset_f", "sdr_db", "left_out_esr", "worst_setting_esr")
VIEW = "ampfit"


def runs_page(home: Path, base_url: str) -> str:
    """The address of the table of runs. MLflow opens in its GenAI mode unless told otherwise."""
    from mlflow.exceptions import MlflowException

    # A link cannot name columns, but it can name a view that the experiment keeps in a tag.
    name = f"mlflow.sharedViewState.{VIEW}"
    with using_mlflow(home):
        store = open_store(home)
        held = (each for each in RARE_COLUMNS if any(True for _ in store.search(f"metrics.{each} > -1000")))
        view = json.dumps(_view([*held, *COLUMNS]))
        page = f"{base_url.rstrip('/')}/#/experiments/{store.experiment_id}/runs"
        page += "?workflowType=machine_learning"
        try:
            if store.client.get_experiment(store.experiment_id).tags.get(name) != view:
                store.client.set_experiment_tag(store.experiment_id, name, view)
        except MlflowException:  # a server may let this user only read
            return page
    return f"{page}&viewStateShareKey={VIEW}"


@contextmanager
def serving(home: Path, port: int) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Yield the address of the runs, and the server, once it answers."""
    _check_free(port)
    page = runs_page(home, f"http://{HOST}:{port}")
    command = [sys.executable, "-m", "mlflow", "ui", "--backend-store-uri", tracking_uri(home)]
    command += ["--host", HOST, "--port", str(port)]
    log = home / ".ampfit" / "ui.log"
    log.parent.mkdir(exist_ok=True)
    # One worker and no job runner: a sixth of the default's memory.
    environment = {**os.environ, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with log.open("wb") as output:
        server = subprocess.Popen(
            [*command, "--workers", "1"], cwd=home, env=environment, stdout=output, stderr=output
        )
    try:
        while not _answers(port):
            if server.poll() is not None:
                raise TrackingError(f"MLflow's UI did not start. Its log is in {log}.")
            time.sleep(0.3)
        yield page, server
    finally:
        _stop(server)


def _view(metrics: Sequence[str]) -> dict[str, object]:
    """Narrow enough for a laptop, where MLflow's side panels take nearly half of the window."""
    widths = {f"metrics.`{name}`": max(92, 20 + 7 * len(name)) for name in metrics}
    return {
        "selectedColumns": list(widths),
        "columnOrder": ["attributes.`Run Name`", "runDateAndNestInfo", *widths],
        "columnWidths": {"runDateAndNestInfo": 80, **widths},
        # Newest first. Under its usual name, `start_time`, this order folds a sweep's runs out of sight.
        "orderByKey": "attributes.`created`",
    }


def _check_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise TrackingError(
            f"Port {port} cannot be used ({os.strerror(error.errno or 0)}). Choose another with --port."
        ) from None


def _answers(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=5)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()


def _stop(server: "subprocess.Popen[bytes]") -> None:
    with suppress(psutil.Error):
        for child in psutil.Process(server.pid).children(recursive=True):
            child.terminate()
    server.terminate()
    server.wait()
