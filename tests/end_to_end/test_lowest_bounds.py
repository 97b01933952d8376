"""ampfit on the lowest version of each dependency that pyproject.toml allows.

PyTorch is left out, as on an Intel Mac. Its lowest version would bring gigabytes of CUDA, so the last test
borrows the installed one, and its own bound is not tested.
"""

import os
import sys
import sysconfig
import tomllib
from functools import partial

import pytest
from support.commands import REPOSITORY, TINY_WAVENET, run

pytestmark = pytest.mark.services

EXTRAS = ("live", "slurm", "optuna")
TCN = ["model=tcn", "model.blocks=2", "model.channels=2", "training.steps=3"]
IMPORT_EVERYTHING = """
import importlib, pkgutil, ampfit
for module in pkgutil.walk_packages(ampfit.__path__, "ampfit."):
    if module.name != "ampfit.__main__":
        try:
            importlib.import_module(module.name)
        except ModuleNotFoundError as error:
            assert error.name in ("torch", "demucs"), error
import hydra_plugins.hydra_submitit_launcher.submitit_launcher
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, uv = tmp_path_factory.mktemp("lowest"), [sys.executable, "-m", "uv", "--native-tls", "--quiet"]
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    listed = [*project["dependencies"], *(d for e in EXTRAS for d in project["optional-dependencies"][e])]
    wanted = [each for each in listed if not each.startswith("torch")]
    run(*uv, "venv", "--python", sys.executable, "env", cwd=folder)
    run(*uv, "pip", "install", "--python", "env", "--resolution", "lowest-direct", *wanted, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def python(folder):
    own = {
        "PATH": os.pathsep.join([str(folder / "env/bin"), os.environ["PATH"]]),
        "PYTHONPATH": str(REPOSITORY / "src"),
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
    }
    return partial(run, folder / "env/bin/python", cwd=folder, **own)


@pytest.fixture(scope="module")
def ampfit(python):
    ampfit = partial(python, "-m", "ampfit")
    ampfit("synth", "dry.wav", "--seconds", 8)
    ampfit("effect", "dry.wav", "wet.wav", "pedal")
    return ampfit


@pytest.fixture(scope="module")
def workspace(ampfit, folder):
    ampfit(
        "fit", "dry.wav", "wet.wav", "--name", "x", *TINY_WAVENET, "training.steps=20", "gear.make=H & K, Ñ"
    )
    return folder / "ampfit-workspace"


def test_every_module_imports(python):
    python("-c", IMPORT_EVERYTHING)


def test_a_fit_needs_no_torch(ampfit, workspace):
    ampfit("render", workspace / "exports/x/wavenet/x-wavenet.nam", "dry.wav", "out.flac")
    assert "H &amp; K, Ñ" in (workspace / "reports/x/index.html").read_text(encoding="utf-8")
    assert "wavenet" in ampfit("compare", cwd=workspace).stdout
    assert "--workspace" in ampfit("fit", "--help").stdout


def test_a_search_needs_no_torch(ampfit, workspace):
    search = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=1", "hydra.sweeper.n_jobs=1"]
    done = ampfit("sweep", "model=lstm", "model.hidden=4,8", "training.steps=3", *search, cwd=workspace)
    assert "1 finished, 0 failed" in done.stdout


def test_what_needs_torch_says_so_and_then_trains_with_it(ampfit, workspace, folder):
    refusal = ampfit("fit", "dry.wav", "wet.wav", *TCN, status=2).stderr
    assert "needs PyTorch" in refusal and "Traceback" not in refusal
    (packages,) = folder.glob("env/lib/*/site-packages")
    (borrowed := packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    try:
        assert "1 finished, 0 failed" in ampfit("sweep", *TCN, cwd=workspace).stdout
    finally:
        borrowed.unlink()
