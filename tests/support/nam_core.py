"""Real NAM Core, run under Node. Like the plugin, it uses an approximate tanh and sigmoid."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

PLAYERS = Path(__file__).parents[1] / "players"


def run_nam_core(model_path, dry, sample_rate=48000):
    """What NAM Core plays for `dry`, and what it read of the metadata."""
    if not shutil.which("node") or not (PLAYERS / "node_modules").is_dir():
        pytest.skip("NAM Core needs Node and `npm install --prefix tests/players`")
    with tempfile.TemporaryDirectory() as folder:
        dry_path, wet_path = Path(folder, "dry.f32"), Path(folder, "wet.f32")
        np.asarray(dry, np.float32).tofile(dry_path)
        command = ["node", PLAYERS / "nam_core.js", model_path, dry_path, wet_path, str(sample_rate)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr[-2000:]
        return np.fromfile(wet_path, np.float32), json.loads(done.stdout.splitlines()[-1])


def play_nam_core(model_path, dry, sample_rate=48000):
    return run_nam_core(model_path, dry, sample_rate)[0]
