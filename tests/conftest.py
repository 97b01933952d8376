import os
import shutil
import signal
from itertools import count
from pathlib import Path

import pytest
from hypothesis import settings

import ampfit  # noqa: F401  (switches telemetry off before anything imports MLflow or DVC)

settings.register_profile("ampfit", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("ampfit")

for outside in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "DVC_ROOT"):
    os.environ.pop(outside, None)
# For the workers, which fill the cores already: OpenBLAS and PyTorch spin while they wait for one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and so would every command that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def new_user(tmp_path, monkeypatch):
    """Call it to become a user who has trained with no custom code. The test starts as one."""
    numbers = count()

    def become():
        folder = tmp_path / f"user{next(numbers)}"
        monkeypatch.setenv("XDG_DATA_HOME", str(folder))
        monkeypatch.setattr("ampfit.models.model.user_data_path", lambda name, **_: folder / name)

    become()
    return become


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which is not part of the repository."""
    folder = Path(os.environ.get("AMPFIT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real recordings: set AMPFIT_TEST_DATA to their folder")
    return folder.resolve()


@pytest.fixture(scope="session")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not executable:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=quiet)
        yield chromium
        chromium.close()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a costly fixture share a worker."""
    for item in items:
        group = f"{item.path.parent.name}-{item.path.stem}"
        release = item.callspec.params["release"] if "release" in item.fixturenames else None
        item.add_marker(pytest.mark.xdist_group(release or group))
