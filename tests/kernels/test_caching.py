"""Each test runs a tiny kernel in fresh processes, from a copy of the caching module."""

import os
import shutil
import subprocess
import sys

import pytest

from ampfit.kernels import caching

pytestmark = pytest.mark.services

COMPILED, LOADED = f"{caching.NOTICE}\n", ""


@pytest.fixture
def install(tmp_path):
    folder = tmp_path / "install"
    folder.mkdir()
    shutil.copy(caching.__file__, folder)
    (folder / "neighbour.py").write_text("STEP = 1\n")
    (folder / "kernel.py").write_text(
        "from caching import jit\nfrom neighbour import STEP\n\n@jit\ndef add(x):\n    return x + STEP\n"
    )
    return folder


def run(install):
    """What two signatures of the kernel return, and what the process said meanwhile."""
    home = str(install.parent / "home")
    environment = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    listen = "import logging; logging.basicConfig(level='INFO', format='%(message)s')"
    command = [sys.executable, "-B", "-c", f"{listen}; from kernel import add; print(add(1), add(0.5))"]
    done = subprocess.run(command, cwd=install, env=environment, capture_output=True, text=True, check=True)
    return done.stdout.strip(), done.stderr


def test_a_kernel_compiles_once_and_again_when_a_neighbour_changes(install):
    assert run(install) == ("2 1.5", COMPILED)
    assert run(install) == ("2 1.5", LOADED)
    (install / "neighbour.py").write_text("STEP = 10\n")
    assert run(install) == ("11 10.5", COMPILED)
    cached = list(install.glob("__pycache__/*.nbc"))
    assert len(cached) == 2  # the stale ones are gone
    cached[0].write_bytes(b"damaged")
    assert run(install) == ("11 10.5", COMPILED)


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder cannot be moved")
def test_an_install_that_cannot_be_written_still_works(install):
    # A file in the folder's place stops root too, as permissions would not.
    (install / "__pycache__").touch()
    (install.parent / "home").touch()
    assert run(install) == ("2 1.5", COMPILED)
    (install.parent / "home").unlink()
    assert run(install) == ("2 1.5", COMPILED)
    assert run(install) == ("2 1.5", LOADED)
