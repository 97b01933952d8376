"""Peak resident memory of the `train` stage, on short and long captures. Prints a Markdown table.

    python benchmarks/memory.py [--minutes 3 30] [--models a2 lstm]

The figure counts the pages of the memory-mapped capture too, which the system can drop at will. It does not
grow with the number of steps. Linux and macOS only; 30 minutes needs 2 GB of temporary disk space.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from ampfit.audio.files import audio_writer

SAMPLE_RATE = 48_000
STEPS = 100


def gigabytes(ru_maxrss: int) -> float:
    """macOS counts bytes, and Linux KiB."""
    return ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def write_pair(folder: Path, minutes: float) -> None:
    """Bursts of noise through a clipper, a second at a time: a child's peak starts from this process's."""
    generator = np.random.default_rng(0)
    decay = np.exp(-4 * np.arange(SAMPLE_RATE) / SAMPLE_RATE)
    with (
        audio_writer(folder / "dry.wav", SAMPLE_RATE, 1, "PCM_24") as write_dry,
        audio_writer(folder / "wet.wav", SAMPLE_RATE, 1, "PCM_24") as write_wet,
    ):
        for _ in range(round(60 * minutes)):
            dry = (generator.uniform(0.02, 0.1) * decay * generator.standard_normal(SAMPLE_RATE)).astype("f4")
            write_dry(dry)
            write_wet(0.5 * np.tanh(10 * dry))


def prepare(workspace: Path, minutes: float, models: list[str]) -> None:
    subprocess.run([sys.executable, "-m", "ampfit", "init", workspace], check=True, stdout=sys.stderr)
    write_pair(workspace, minutes)
    params = yaml.safe_load((workspace / "params.yaml").read_text(encoding="utf-8"))
    params["captures"] = {"device": {"dry": "dry.wav", "wet": "wet.wav"}}
    params["models"] = {model: [f"model={model}", f"training.steps={STEPS}"] for model in models}
    (workspace / "params.yaml").write_text(yaml.safe_dump(params), encoding="utf-8")
    # DVC's stages call plain `python`.
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [sys.executable, "-m", "dvc", "repro", "split@device"]
    subprocess.run(command, cwd=workspace, env=environment, check=True, stdout=sys.stderr)


def peak_gigabytes(workspace: Path, model: str) -> float:
    command = [sys.executable, "pipeline/train.py", f"build/config/device/{model}/train.yaml"]
    with subprocess.Popen(command, cwd=workspace, stdout=sys.stderr) as stage:
        _, status, usage = os.wait4(stage.pid, 0)
    if status:
        raise SystemExit(f"Training {model} failed.")
    return gigabytes(usage.ru_maxrss)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, nargs="+", default=[3, 30])
    parser.add_argument("--models", nargs="+", default=["a2", "lstm"])
    arguments = parser.parse_args()
    rows = [["Audio", *arguments.models], ["---"] * (1 + len(arguments.models))]
    for minutes in arguments.minutes:
        with TemporaryDirectory() as scratch:
            workspace = Path(scratch) / "workspace"
            prepare(workspace, minutes, arguments.models)
            peaks = [f"{peak_gigabytes(workspace, model):.2f} GB" for model in arguments.models]
        rows.append([f"{minutes:g} minutes", *peaks])
    for cells in rows:
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
