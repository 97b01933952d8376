"""Test ESR against training time, beside neural-amp-modeler after 600 s. Prints a Markdown table.

    python benchmarks/accuracy.py [--nam-python PYTHON] [--peer-runs DIR] [--data DIR] [SET ...]

The peer's runs are kept in DIR as <set>/model.nam and <set>/usage.json, beside the aligned pair that it was
given, <set>-dry.wav and <set>-wet.wav. A run that is missing is made with --nam-python. Both sides train the
`a2` network on the first 60% of the audio, and are scored on the last 20%. Run it on a quiet machine.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Parts, joined_dry, joined_wet
from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe, TrainingSettings
from ampfit.evaluation.metrics import esr
from ampfit.formats.load import load_any
from ampfit.models.engine import play, play_part
from ampfit.models.wavenet import WaveNetSettings
from ampfit.training.fit import fit_model
from ampfit.training.job import Job
from ampfit.workspace.layout import Workspace
from ampfit.workspace.records import load_data

REPOSITORY = Path(__file__).resolve().parents[1]
PEER_SECONDS = 600
BUDGETS = (100, 200, 400, 800, 1600, 3200)  # steps; each is a run of its own, annealed to its end


def default_fit(recordings: Path, workspace: Path) -> tuple[float, float]:
    """The test ESR and the wall time of the whole command."""
    command = [sys.executable, "-m", "ampfit", "fit", recordings / "dry", recordings / "wet"]
    began = time.perf_counter()
    subprocess.run([*command, "--workspace", workspace, "--name", "device"], check=True, stdout=sys.stderr)
    seconds = time.perf_counter() - began
    metrics = json.loads((workspace / "reports" / "device" / "metrics.json").read_text(encoding="utf-8"))
    return metrics["a2"]["esr"], seconds


def peer_pair(run: Path) -> list[Path]:
    return [run.with_name(f"{run.name}-{side}.wav") for side in ("dry", "wet")]


def train_peer(python: str, parts: Parts, run: Path) -> None:
    whole = parts.train + parts.validation + parts.test
    for path, samples in zip(peer_pair(run), (joined_dry(whole), joined_wet(whole)), strict=True):
        write_audio(path, samples / max(1.0, 1.01 * np.abs(samples).max()), parts.sample_rate, "PCM_24")
    script = REPOSITORY / "benchmarks" / "peers" / "train_nam.py"
    subprocess.run([python, script, *peer_pair(run), run, str(PEER_SECONDS)], check=True, stdout=sys.stderr)


def score_peer(run: Path) -> tuple[float, float]:
    """Its test ESR on its own copy of the audio, so that it keeps the alignment it learnt, and its time."""
    (dry, sample_rate), (wet, _) = map(read_mono, peer_pair(run))
    predicted, start = play(load_any(run / "model.nam"), dry, sample_rate), int(0.8 * len(dry))
    usage = json.loads((run / "usage.json").read_text(encoding="utf-8"))
    return esr(wet[start:], predicted[start:]), usage["wall_seconds"]


def time_to_reach(target: float, parts: Parts) -> str:
    """The shortest budget whose model is at least as good on the test part."""
    preset = yaml.safe_load((REPOSITORY / "conf" / "model" / "a2.yaml").read_text(encoding="utf-8"))
    del preset["defaults"]
    for steps in BUDGETS:
        recipe, job = Recipe(training=TrainingSettings(steps=steps)), Job(Runtime(device="cpu"), label="a2")
        began = time.perf_counter()
        model = fit_model(parts, WaveNetSettings(**preset), recipe, job).model
        seconds = time.perf_counter() - began
        reached = esr(joined_wet(parts.test), play_part(model, parts.test, parts.sample_rate))
        if reached <= target:
            return f"{seconds:.1f} s ({steps} steps, ESR {reached:.3g})"
    return f"not in {seconds:.0f} s (ESR {reached:.3g})"


def measure(name: str, arguments: argparse.Namespace, scratch: Path) -> list[str]:
    workspace, run = scratch / f"{name}-workspace", (arguments.peer_runs or scratch) / name
    ours, seconds = default_fit(arguments.data / name, workspace)
    parts = load_data(Workspace.at(workspace), "device").parts
    if not (run / "usage.json").exists():
        if not arguments.nam_python:
            return [name, "not run", "", f"{ours:.3g} in {seconds:.0f} s", ""]
        train_peer(arguments.nam_python, parts, run)
    peer, peer_seconds = score_peer(run)
    return [
        name,
        f"{peer:.3g} in {peer_seconds:.0f} s",
        time_to_reach(peer, parts),
        f"{ours:.3g} in {seconds:.0f} s",
        f"{ours / peer:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sets", nargs="*", default=["ds1", "jvm-bright", "jvm-dark"], metavar="SET")
    parser.add_argument("--nam-python", help="a Python that has neural-amp-modeler 0.13")
    parser.add_argument("--peer-runs", type=Path, metavar="DIR")
    default_data = os.environ.get("AMPFIT_TEST_DATA", REPOSITORY.parent / "shared" / "data")
    parser.add_argument(
        "--data", type=Path, default=default_data, metavar="DIR", help="holds SET/dry and SET/wet"
    )
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        rows = [measure(name, arguments, Path(scratch)) for name in arguments.sets]
    heading = ["Data", "Peer's test ESR", "Our training time to reach it", "Default `ampfit fit`", "Ratio"]
    for cells in (heading, ["---"] * len(heading), *rows):
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
