import subprocess
import sys
from pathlib import Path

import pytest
import torch
from support.training import WAVENET, Reports, tiny_parts, tiny_recipe

from ampfit.config.runtime import Runtime
from ampfit.errors import TrainingError
from ampfit.models.modules import explaining_errors
from ampfit.models.recurrent import RecurrentSpec
from ampfit.models.tcn import TcnSettings
from ampfit.training.backend import choose_backend, memory_explained
from ampfit.training.job import Job
from ampfit.training.network import train_network

TWO_LAYERS = RecurrentSpec(cell="lstm", hidden=4, layers=2).fused_obstacle()


def chosen(obstacle, **runtime):
    """The backend's name, and the number of messages about it."""
    backend = choose_backend(Job(Runtime(**runtime), on_progress=(reports := Reports())), obstacle)
    return backend.name, len(reports.messages)


def test_a_fall_back_is_announced_and_a_choice_is_not():
    assert chosen(TWO_LAYERS, device="cpu", backend="torch") == ("torch-cpu", 0)
    assert chosen(TWO_LAYERS, device="cpu") == ("torch-cpu", 1)


def test_a_demand_that_cannot_be_met_is_refused():
    with pytest.raises(TrainingError, match="backend=auto"):
        chosen(TWO_LAYERS, backend="fused")
    missing = "mps" if torch.cuda.is_available() else "cuda"
    with pytest.raises(TrainingError, match="device=cpu"):
        chosen(TWO_LAYERS, device=missing)


@pytest.mark.services
def test_the_fused_path_never_imports_torch():
    script = (
        "import sys; from support.training import *;"
        "from ampfit.training.network import train_network;"
        "train_network(tiny_parts(), WAVENET, tiny_recipe(steps=2), tiny_job());"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], check=True)


@pytest.fixture
def gpu(monkeypatch):
    """A driver is there, and PyTorch lists the device. No GPU test may touch a real one."""
    monkeypatch.setattr("ampfit.training.backend._likely_gpu", lambda: "cuda")
    monkeypatch.setattr("ampfit.training.backend.available_devices", lambda: ["cuda", "cpu"])


def test_auto_keeps_the_fused_kernels_and_says_how_to_ask_for_the_gpu(gpu):
    assert chosen(None) == ("fused", 1)
    assert chosen(None, device="cpu") == ("fused", 0)
    assert chosen(None, device="cuda") == chosen(TWO_LAYERS) == ("torch-cuda", 1)


@pytest.mark.skipif(torch.cuda.is_available(), reason="this GPU starts")
@pytest.mark.parametrize(
    ("network", "device", "used"), [(WAVENET, "cuda", "fused"), (TcnSettings(blocks=1), "auto", "torch-cpu")]
)
def test_a_gpu_that_fails_to_start_gives_way_to_the_cpu(gpu, network, device, used):
    trained = train_network(
        tiny_parts(),
        network,
        tiny_recipe(steps=2),
        Job(Runtime(device=device, threads=1), on_progress=(reports := Reports())),
    )
    assert (trained.backend, trained.used["device"]) == (used, "cpu")
    assert any(message.startswith("cuda ") for message in reports.messages)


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
def test_a_lack_of_memory_gets_a_plain_message(error, message):
    with pytest.raises(TrainingError, match=message), memory_explained("training"):
        raise error


def test_pytorchs_own_lack_of_memory_is_known_from_inside_a_network():
    with (
        pytest.raises(TrainingError, match="out of memory"),
        memory_explained("amp"),
        explaining_errors("my_nets.Big"),
    ):
        torch.empty(2**60, dtype=torch.uint8)
