import subprocess
import sys
from pathlib import Path

import pytest
import torch

from ampfit.config.runtime import Runtime
from ampfit.errors import TrainingError
from ampfit.models.recurrent import RecurrentSpec
from ampfit.training.steppers import choose_backend

TWO_LAYERS = RecurrentSpec(cell="lstm", hidden=4, layers=2).fused_obstacle()


def test_a_fall_back_is_announced_and_a_choice_is_not(capsys):
    assert choose_backend(Runtime(device="cpu", backend="torch"), TWO_LAYERS, "amp").name == "torch-cpu"
    assert not capsys.readouterr().err
    assert choose_backend(Runtime(device="cpu"), TWO_LAYERS, "amp").name == "torch-cpu"
    assert "amp: training with PyTorch" in capsys.readouterr().err


def test_a_demand_that_cannot_be_met_is_refused():
    with pytest.raises(TrainingError, match="backend=auto"):
        choose_backend(Runtime(backend="fused"), TWO_LAYERS, "amp")
    missing = "mps" if torch.cuda.is_available() else "cuda"
    with pytest.raises(TrainingError, match="device=cpu"):
        choose_backend(Runtime(device=missing), TWO_LAYERS, "amp")


def test_the_fused_path_never_imports_torch():
    script = (
        "import sys; from support.training import *;"
        "from ampfit.training.recipes.network import train_network;"
        "train_network(tiny_parts(), WAVENET, tiny_recipe(steps=2), tiny_job());"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], check=True)
