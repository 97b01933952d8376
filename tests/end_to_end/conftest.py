import shutil

import pytest
from support.commands import run

# As Notepad saves it, with a name that looks like a number and a number that looks like a name.
PARAMS = """\ufeff# My captures
captures:
  5150: # the block-letter one
    source: {instrument: guitar, seconds: 10, seed: 3}
    chain: [{effect: pedal}, {effect: interface, latency_samples: 37, noise_dbfs: -80}]
models:
  wavenet: [model=wavenet, model.layers=4, model.channels=4]
  lstm: [model=lstm, model.hidden=8]
optimizer:
  learning_rate: 9e-3
training:
  steps: 60 # quick
""".replace("\n", "\r\n")


@pytest.fixture(scope="session")
def trained_workspace(tmp_path_factory):
    """A workspace after `dvc repro`. Tests that change it take `workspace`, a copy."""
    folder = tmp_path_factory.mktemp("trained") / "Señor's $amps [v2]"
    run("ampfit", "init", folder, cwd=folder.parent)
    (folder / "params.yaml").write_bytes(PARAMS.encode())
    refusal = run("dvc", "repro", cwd=folder, status=255)
    assert "It is in quotes now" in refusal.stderr
    (folder.parent / "repro.txt").write_text(run("dvc", "repro", cwd=folder).stdout)
    return folder


@pytest.fixture
def workspace(trained_workspace, tmp_path):
    return shutil.copytree(trained_workspace, tmp_path / "moved")
