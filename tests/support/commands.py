"""The product's commands, run as a user runs them."""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

REPOSITORY = Path(__file__).parents[2]
TINY_WAVENET = ["model=wavenet", "model.layers=4", "model.channels=4"]


def environment(**extra):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {**os.environ, "PATH": path, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **extra}


def run(*command, cwd, status=0, **extra):
    result = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=environment(**extra),
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result


@contextmanager
def running(*command, cwd, log, **extra):
    """A command in its own process group, killed with all its children at the end."""
    with log.open("w") as output:
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=cwd,
            env=environment(**extra),
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        kill_tree(process)


def kill_tree(process):
    with suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
    process.kill()
    process.wait()


def wait_until(condition, what, seconds=300, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def mlflow_server(folder, port):
    folder.mkdir(exist_ok=True)
    store = [
        "--backend-store-uri",
        f"sqlite:///{folder}/server.db",
        "--artifacts-destination",
        folder / "artifacts",
    ]
    lean = ["env", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false"]
    return [*lean, "mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", 1, *store]


def stages_run(output):
    return set(re.findall(r"Running stage '([^']+)'", output))


def has_checkpoint(workspace):
    return any((workspace / ".checkpoints").glob("*/[!.]*.safetensors"))
