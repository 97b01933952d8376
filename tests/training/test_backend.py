import subprocess
import sys
from pathlib import Path

import pytest
import torch
from support.training import WAVENET, tiny_parts, tiny_recipe

from ampfit.config.runtime import Runtime
from ampfit.errors import TrainingError
from ampfit.models.modules import blamed_on
from ampfit.models.recurrent import RecurrentSpec
from ampfit.models.tcn import TcnSettings
from ampfit.training.job import Job
from ampfit.training.recipes.network import train_network
from ampfit.training.steppers import choose_backend, memory_explained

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


@pytest.fixture
def gpu(monkeypatch):
    """A driver is there, and PyTorch lists the device. No GPU test may touch a real one."""
    monkeypatch.setattr("ampfit.training.steppers._likely_gpu", lambda: "cuda")
    monkeypatch.setattr("ampfit.training.steppers.torch.available_devices", lambda: ["cuda", "cpu"])


def test_auto_keeps_the_fused_kernels_and_says_how_to_ask_for_the_gpu(gpu, capsys):
    assert choose_backend(Runtime(), None, "amp").name == "fused"
    assert "For the GPU, add device=cuda." in capsys.readouterr().err
    assert choose_backend(Runtime(device="cpu"), None, "amp").name == "fused"
    assert not capsys.readouterr().err
    assert choose_backend(Runtime(device="cuda"), None, "amp").name == "torch-cuda"
    assert choose_backend(Runtime(), TWO_LAYERS, "amp").name == "torch-cuda"


@pytest.mark.skipif(torch.cuda.is_available(), reason="this GPU starts")
@pytest.mark.parametrize(
    ("network", "device", "used"), [(WAVENET, "cuda", "fused"), (TcnSettings(blocks=1), "auto", "torch-cpu")]
)
def test_a_gpu_that_fails_to_start_gives_way_to_the_cpu(gpu, capsys, network, device, used):
    trained = train_network(
        tiny_parts(), network, tiny_recipe(steps=2), Job(Runtime(device=device, threads=1))
    )
    assert (trained.backend, trained.used["device"]) == (used, "cpu")
    assert "cuda failed to start" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (
            torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"),
            "the GPU is out of memory",
        ),
        (RuntimeError("MPS backend out of memory (MPS allocated: 9 GB)"), "the GPU is out of memory"),
        (MemoryError(), "training: out of memory"),
    ],
)
def test_a_lack_of_memory_gets_a_plain_message(gpu, monkeypatch, error, message):
    def fail(*_):
        raise error

    monkeypatch.setattr("ampfit.training.recipes.network.stepper_for", fail)
    with pytest.raises(TrainingError, match=f"{message}. Lower training.batch"):
        train_network(tiny_parts(), WAVENET, tiny_recipe(steps=2), Job(Runtime(device="cuda")))


def test_pytorchs_own_lack_of_memory_is_known_from_inside_a_network():
    with (
        pytest.raises(TrainingError, match="out of memory"),
        memory_explained("amp"),
        blamed_on("my_nets.Big"),
    ):
        torch.empty(2**60, dtype=torch.uint8)
