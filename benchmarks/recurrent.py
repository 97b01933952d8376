"""Fused LSTM and GRU passes against PyTorch's, and the playing speed of recurrent and linear models.

python benchmarks/recurrent.py [--threads N]
"""

import argparse
import time

import numpy as np
import torch

from ampfit.kernels.threads import available_cpus
from ampfit.models.engine import open_stream
from ampfit.models.model import Model, flatten
from ampfit.models.recurrent_fused import FusedRecurrent
from ampfit.models.recurrent_torch import recurrent
from ampfit.models.spec import LinearSpec, RecurrentSpec

RATE = 48000
SHAPES = [(16, 512), (32, 256), (64, 512)]  # batch and window; each side is given its best
NETWORKS = [RecurrentSpec(cell=cell, hidden=hidden) for cell in ("lstm", "gru") for hidden in (32, 64)]


def noise(*shape):
    return np.random.default_rng(0).normal(0, 0.1, shape).astype(np.float32)


def random_model(spec):
    return Model(spec, {name: noise(*shape) for name, shape in spec.shapes().items()}, RATE)


def best_seconds(work, clock):
    times = []
    for _ in range(6):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def fused_step(model, dry, threads):
    passes, flat = FusedRecurrent(model.spec, *dry.shape, threads), flatten(model.spec, model.weights)
    return lambda: passes.backward(passes.forward(flat, dry) - dry)


def torch_step(model, dry, threads):
    torch.set_num_threads(threads)
    weights = {name: torch.tensor(weight, requires_grad=True) for name, weight in model.weights.items()}
    signal = torch.from_numpy(dry)
    return lambda: (recurrent(model.spec, weights, signal)[0] - signal).square().sum().backward()


def samples_per_second(step, model, threads):
    # On one thread, CPU time is the same figure without a busy machine's noise.
    clock = time.process_time if threads == 1 else time.perf_counter
    return max(np.prod(shape) / best_seconds(step(model, noise(*shape), threads), clock) for shape in SHAPES)


def times_real_time(model, block):
    stream, dry, out = open_stream(model), noise(RATE), np.empty(RATE, np.float32)
    blocks = [(dry[start : start + block], out[start : start + block]) for start in range(0, RATE, block)]
    return 1 / best_seconds(lambda: [stream.process(*pair) for pair in blocks], time.process_time)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=available_cpus())
    threads = parser.parse_args().threads
    print(f"Forward and backward, million samples a second, threads: {threads}")
    for spec in NETWORKS:
        fused, eager = (
            samples_per_second(step, random_model(spec), threads) for step in (fused_step, torch_step)
        )
        speeds = f"fused {fused / 1e6:.2f}, PyTorch {eager / 1e6:.2f}"
        print(f"{spec.cell:>4} {spec.hidden}: {speeds}, {fused / eager:.1f}x")
    print("Playing at 48 kHz on one core, times real time")
    for spec in [*NETWORKS, LinearSpec(taps=2048), LinearSpec(taps=32768)]:
        name = f"{spec.cell} {spec.hidden}" if spec.kind == "recurrent" else f"{spec.taps} taps"
        small, whole = (times_real_time(random_model(spec), block) for block in (64, RATE))
        print(f"{name:>10}: {small:.0f} in 64-sample blocks, {whole:.0f} whole")


if __name__ == "__main__":
    main()
