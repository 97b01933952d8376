"""Time training steps of neural-amp-modeler's own A2 module.

Runs in the peer's own environment:  step_nam.py THREADS SECONDS '[[BATCH, WINDOW], ...]'
Prints the scored samples a second for each shape. The peer gets its lightest step: the 8-channel network
without its packed 3-channel twin, squared error without the spectral loss, and no data loader.
"""

import json
import sys
import time
from importlib import resources

import torch
from nam.models.factory import init


def full_a2() -> torch.nn.Module:
    packed = json.loads((resources.files("nam.train._resources") / "config_model_packed.json").read_text())
    return init("WaveNet", args=(packed["net"]["config"]["submodels"][-1]["config"],))


def samples_a_second(batch: int, window: int, seconds: float) -> float:
    network = full_a2()
    optimizer = torch.optim.Adam(network.parameters(), lr=1e-4)
    dry = torch.randn(batch, network.receptive_field - 1 + window) / 10
    wet = torch.tanh(5 * dry[:, -window:])

    def step() -> None:
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(network(dry, pad_start=False), wet).backward()
        optimizer.step()

    clock = time.process_time if torch.get_num_threads() == 1 else time.perf_counter
    step()
    steps, began = 0, clock()
    while (elapsed := clock() - began) < seconds:
        step()
        steps += 1
    return steps * batch * window / elapsed


if __name__ == "__main__":
    torch.set_num_threads(int(sys.argv[1]))
    print(json.dumps([samples_a_second(*shape, float(sys.argv[2])) for shape in json.loads(sys.argv[3])]))
