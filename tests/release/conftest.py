"""What users made with the release must work with today's code.

These tests outlive every redesign, so they reach today's code only as a user can: through commands, `dvc`,
the names in docs/python.md, MLflow's client and documented paths.
"""

import os
from pathlib import Path

import pytest
from support.release import FIRST, SECOND, Release


@pytest.fixture(scope="session", params=[FIRST, SECOND])
def release(request, tmp_path_factory):
    """Set AMPFIT_RELEASE_FOLDER to keep what the releases made from one run of the tests to the next."""
    kept = os.environ.get("AMPFIT_RELEASE_FOLDER")
    return Release(
        Path(kept).resolve() / request.param if kept else tmp_path_factory.mktemp("release"), request.param
    )


@pytest.fixture(scope="session")
def restore_workspace(release):
    release.make_workspace()
    return release.workspace


@pytest.fixture
def workspace(restore_workspace):
    return restore_workspace()
