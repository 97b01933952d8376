"""Training throughput of the fused kernels beside eager PyTorch and neural-amp-modeler.

    python benchmarks/throughput.py [--nam-python PYTHON] [--threads N] [MODEL ...]
    python benchmarks/throughput.py --against REVISION [--rounds N] [--threads N] [MODEL ...]

Times the trainer's own step: batching, both passes, the loss, the optimiser and the weight average.
Only samples that the loss scores count, so warm-up is pure cost. Run it on a quiet machine.
With --against, the peer is ampfit at a Git revision. The two take turns at the default batch, spliced, and
every sample of a window counts.
"""

import argparse
import json
import statistics
import subprocess
import time
from pathlib import Path

import numpy as np
import torch
import yaml
from revisions import by_turns
from threadpoolctl import threadpool_limits

from ampfit.audio.parts import Parts, Segment
from ampfit.config.training import ESR_ONLY, Recipe, TrainingSettings
from ampfit.kernels.threads import available_cpus
from ampfit.models.recurrent import RecurrentSettings
from ampfit.models.wavenet import WaveNetSettings
from ampfit.training.backend import Backend
from ampfit.training.job import Job
from ampfit.training.loop import Step
from ampfit.training.network import stepper_for
from ampfit.training.setup import set_up

HERE = Path(__file__).parent
SAMPLE_RATE = 48_000
SECONDS_A_SHAPE = 0.8
LOSS = ESR_ONLY.model_copy(update={"stft": 0.01})  # loss=standard: the other trainers have no probes
FIRST_BATCH = 11  # past the first steps, in each of which SOAP renews its eigenbases

Network = WaveNetSettings | RecurrentSettings
Shape = tuple[int, int]  # windows in a batch, and scored samples in a window
Rates = dict[Shape, float]

# Every contender tries the same shapes, and is quoted at its best.
SHAPES: dict[str, list[Shape]] = {
    "wavenet": [(2, 8192), (8, 8192), (2, 32768), (2, 65536)],
    "recurrent": [(16, 4096), (64, 4096), (256, 4096)],
}


def networks() -> dict[str, Network]:
    found: dict[str, Network] = {}
    for name in ("wavenet", "a1", "a2"):
        preset = yaml.safe_load((HERE.parent / "conf" / "model" / f"{name}.yaml").read_text(encoding="utf-8"))
        del preset["defaults"]
        found[name] = WaveNetSettings(**preset)
    for cell in ("lstm", "gru"):
        found |= {f"{cell}{hidden}": RecurrentSettings(cell=cell, hidden=hidden) for hidden in (32, 64)}
    return found


def noise_parts() -> Parts:
    dry = np.random.default_rng(0).standard_normal(60 * SAMPLE_RATE, np.float32) / 10
    part = (Segment("noise", dry, np.tanh(5 * dry)),)
    return Parts(SAMPLE_RATE, part, part, part)


def measure(parts: Parts, network: Network, backend: Backend, shape: Shape | None) -> Rates:
    """Scored samples a second. With no `shape`, at the trainer's default."""
    sizes = {"batch": shape[0], "window_seconds": shape[1] / SAMPLE_RATE} if shape else {}
    setup = set_up(
        parts, network, Recipe(loss=LOSS, training=TrainingSettings(splicing=False, **sizes)), Job()
    )
    (stepper, _), planned = stepper_for(setup, backend), setup.shape
    stepper.step(Step(0, 1e-4))  # compiles, and touches fresh memory

    # On one thread, CPU time is the same figure without a busy machine's noise.
    clock = time.process_time if backend.threads == 1 else time.perf_counter

    def batch_seconds(number: int) -> float:
        began = clock()
        for index in range(number * planned.chunks, (number + 1) * planned.chunks):
            stepper.step(Step(index, 1e-4))
        return clock() - began

    seconds: list[float] = []
    while sum(seconds) < SECONDS_A_SHAPE:
        seconds.append(batch_seconds(FIRST_BATCH + len(seconds)))
    window = planned.chunk * planned.chunks
    return {(planned.batch, window): planned.batch * window / statistics.mean(seconds)}


def measure_shapes(parts: Parts, network: Network, backend: Backend) -> Rates:
    rates: Rates = {}
    for shape in SHAPES[network.family]:
        rates |= measure(parts, network, backend, shape)
    return rates


def measure_nam(python: str, threads: int) -> Rates:
    shapes = [(16, 8192), *SHAPES["wavenet"]]  # its own default first
    command = [python, HERE / "peers" / "step_nam.py", str(threads), str(SECONDS_A_SHAPE), json.dumps(shapes)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return dict(zip(shapes, json.loads(printed.splitlines()[-1]), strict=True))


def best(rates: Rates) -> str:
    batch, window = shape = max(rates, key=rates.__getitem__)
    return f"{rates[shape] / 1e6:.3g} ({batch} x {window})"


def print_row(name: str, peer_name: str, peer: Rates, fused: Rates, default: Rates) -> None:
    ratios = [f"{max(rates.values()) / max(peer.values()):.1f}x" for rates in (fused, default)]
    print(
        "|",
        " | ".join([name, peer_name, best(peer), best(fused), ratios[0], best(default), ratios[1]]),
        "|",
        flush=True,
    )


def compare_revisions(revision: str, chosen: dict[str, Network], threads: int, count: int) -> None:
    with by_turns(revision, "step_ampfit.py", str(threads)) as one_round:
        print(f"Million samples a second, in the best round of each. Threads: {threads}.\n")
        print(f"| Model | {revision} | Now | Ratio | Median of the rounds' ratios |\n|---|---|---|---|---|")
        for name, network in chosen.items():
            settings = json.dumps({"family": network.family, **network.model_dump(exclude_defaults=True)})
            rounds = np.array([one_round(settings) for _ in range(count)], float)[..., 0] / 1e6
            (then, now), median = rounds.max(axis=0), np.median(rounds[:, 1] / rounds[:, 0])
            print(f"| {name} | {then:.3g} | {now:.3g} | {now / then:.2f}x | {median:.2f}x |", flush=True)


def main() -> None:
    known = networks()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "models", nargs="*", metavar="MODEL", help=f"any of {', '.join(known)}; by default all"
    )
    parser.add_argument("--nam-python", help="the Python of an environment that has neural-amp-modeler 0.13")
    parser.add_argument("--threads", type=int, default=available_cpus())
    parser.add_argument("--against", metavar="REVISION")
    parser.add_argument("--rounds", type=int, default=12, help="with --against")
    options = parser.parse_args()
    if unknown := set(options.models) - set(known):
        parser.error(f"no such model: {', '.join(sorted(unknown))}")
    if options.against:
        chosen = {name: known[name] for name in options.models or known}
        compare_revisions(options.against, chosen, options.threads, options.rounds)
        return

    torch.set_num_threads(options.threads)
    parts = noise_parts()
    kernels, pytorch = (Backend(fused, "cpu", options.threads) for fused in (True, False))
    print(f"Million scored samples a second (batch x window). Threads: {options.threads}.\n")
    print("| Model | Peer | Peer, best shape | ampfit, best shape | Ratio | ampfit, default shape | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for name in options.models or known:
        with threadpool_limits(1, user_api="blas"):  # as in training
            default = measure(parts, known[name], kernels, None)
            fused = measure_shapes(parts, known[name], kernels) | default
            print_row(name, "eager PyTorch", measure_shapes(parts, known[name], pytorch), fused, default)
        if name == "a2" and options.nam_python:
            print_row(
                name, "neural-amp-modeler", measure_nam(options.nam_python, options.threads), fused, default
            )


if __name__ == "__main__":
    main()
