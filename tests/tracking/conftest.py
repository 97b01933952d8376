import shutil

import pytest

from ampfit.tracking.store import open_store


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    open_store(folder)
    return folder


@pytest.fixture
def home(empty_store, tmp_path):
    return shutil.copytree(empty_store, tmp_path / "50% fuzz? #1")
