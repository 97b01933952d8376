"""The default `ampfit fit`: its test ESR, aliasing and time, beside a release or neural-amp-modeler.

    python benchmarks/accuracy.py [--against COMMIT] [--nam-python PYTHON] [--keep DIR] [SET | OVERRIDE ...]

Each side trains the `a2` network on the first 60% of the audio, and is scored on the last 20%. Aliasing is
measured on the exported `.nam`, at the training part's level. Runs that are already in DIR are not repeated.
The peer takes an hour or more for each set. Run it on a quiet machine.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Parts, joined_dry, joined_wet
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.spectra import aliasing_db
from ampfit.formats.load import load_any
from ampfit.models.engine import play
from ampfit.workspace.layout import Workspace
from ampfit.workspace.records import load_data

REPOSITORY = Path(__file__).resolve().parents[1]
PEER_SECONDS = 3600
PEER_EPOCHS = 100  # its default


def fit(checkout: Path, recordings: Path, workspace: Path, overrides: list[str]) -> dict[str, float]:
    """The metrics, with the whole command's wall and CPU time."""
    if not (usage := workspace / "usage.json").exists():
        command = [sys.executable, "-m", "ampfit", "fit", recordings / "dry", recordings / "wet", *overrides]
        command += ["--workspace", workspace, "--name", "device"]
        began, cpu = time.perf_counter(), children_seconds()
        environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
        subprocess.run(command, check=True, stdout=sys.stderr, env=environment)
        usage.write_text(json.dumps({"wall": time.perf_counter() - began, "cpu": children_seconds() - cpu}))
    metrics = json.loads((workspace / "reports" / "device" / "metrics.json").read_text(encoding="utf-8"))
    return metrics["a2"] | json.loads(usage.read_text())


def children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def aliasing(nam: Path, parts: Parts) -> float:
    level = float(np.percentile(np.abs(joined_dry(parts.train)), 99))
    return aliasing_db(partial(play, load_any(nam)), parts.sample_rate, level)


def peer_rows(python: str, parts: Parts, run: Path) -> list[list[str]]:
    """It is scored on its own copy of the audio, whose level may have been lowered for 24 bits."""
    pair = [run.with_name(f"{run.name}-{side}.wav") for side in ("dry", "wet")]
    if not run.exists():
        whole = parts.train + parts.validation + parts.test
        for path, samples in zip(pair, (joined_dry(whole), joined_wet(whole)), strict=True):
            write_audio(path, samples / max(1.0, 1.01 * np.abs(samples).max()), parts.sample_rate, "PCM_24")
        script = REPOSITORY / "benchmarks" / "peers" / "train_nam.py"
        subprocess.run([python, script, *pair, run, str(PEER_SECONDS)], check=True, stdout=sys.stderr)
    (dry, rate), (wet, _) = map(read_mono, pair)
    reached, start, rows = (
        [int(path.parent.name) for path in run.glob("*/usage.json")],
        int(0.8 * len(dry)),
        [],
    )
    for epochs in sorted({min(PEER_EPOCHS, max(reached)), max(reached)}):
        nam, usage = run / f"{epochs}/model.nam", json.loads((run / f"{epochs}/usage.json").read_text())
        error = esr(wet[start:], play(load_any(nam), dry, rate)[start:])
        figures = f"{error:.3g}", f"{aliasing(nam, parts):.0f}", "", f"{usage['cpu_seconds']:.0f}"
        rows.append([f"neural-amp-modeler, {epochs} epochs", *figures])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="SET | OVERRIDE")
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--nam-python", help="a Python that has neural-amp-modeler 0.13")
    parser.add_argument("--keep", type=Path, metavar="DIR")
    default_data = os.environ.get("AMPFIT_TEST_DATA", REPOSITORY.parent / "shared" / "data")
    parser.add_argument("--data", type=Path, default=default_data, help="holds SET/dry and SET/wet")
    arguments = parser.parse_args()
    overrides = [word for word in arguments.words if "=" in word]
    sets = [word for word in arguments.words if "=" not in word]
    print("| Data | Trainer | Test ESR | Aliasing, dB | Seconds | CPU seconds |", "|---" * 6 + "|", sep="\n")
    with TemporaryDirectory() as scratch:
        folder, ours = (arguments.keep or Path(scratch)).resolve(), " ".join(["ampfit", *overrides])
        sides = {ours: (REPOSITORY, overrides)}
        if commit := arguments.against:
            sides[commit] = (folder / commit, [])
            if not (folder / commit).exists():
                subprocess.run(
                    ["git", "archive", "-o", f"{scratch}/a.zip", commit], cwd=REPOSITORY, check=True
                )
                shutil.unpack_archive(f"{scratch}/a.zip", folder / commit)
        for checkout, _ in sides.values():  # so that no timed run compiles
            warm = ["training.steps=600", "training.max_seconds=2"]
            fit(checkout, arguments.data / "fuzz/playing", folder / f"warm-{checkout.name}", warm)
        for name in sets or ["ds1", "jvm-bright", "jvm-dark", "fuzz/playing"]:
            rows, stem = [], name.replace("/", "-")
            for side, (checkout, own) in sides.items():
                workspace = folder / f"{stem} {side}"
                found = fit(checkout, arguments.data / name, workspace, own)
                if side == ours:
                    parts = load_data(Workspace.at(workspace), "device").parts
                alias = aliasing(workspace / "exports/device/a2/device.nam", parts)
                rows.append(
                    [side, f"{found['esr']:.3g}", *(f"{x:.0f}" for x in (alias, found["wall"], found["cpu"]))]
                )
            if arguments.nam_python:
                rows += peer_rows(arguments.nam_python, parts, folder / stem)
            for row in rows:
                print(f"| {name} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
