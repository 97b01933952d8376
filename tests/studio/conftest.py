import pytest
from support.browsing import in_background
from support.studio import Client

from ampfit.studio.server import Studio
from ampfit.workspace.creation import create_workspace


@pytest.fixture(scope="module")
def idle_studio(tmp_path_factory):
    """In this process. Its jobs queue, but never run."""
    workspace = create_workspace(tmp_path_factory.mktemp("idle") / "amps", with_examples=False)
    with in_background(Studio(workspace, 0)) as server:
        yield Client(server.entrance, workspace.root)
