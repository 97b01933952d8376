"""The default `ampfit fit`: its test ESR, faults and time, beside a release or neural-amp-modeler.

    python benchmarks/accuracy.py [--against COMMIT] [--nam-python PYTHON] [--keep DIR] [SET | OVERRIDE ...]

The sets are in devices.py. Each side trains the `a2` network on the first 80% of the audio, validation
included, and is scored on the last 20%. On the standard reamp the score is on the last nine seconds, which
the peer validates on. Aliasing is measured on the exported `.nam`: as in the report, and for loud tones at
the amplitude that one dry sample in a thousand exceeds. Runs that are already in DIR are not repeated.
Run it on a quiet machine.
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
from devices import CHOSE, CONFIRMED, laid_out

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Parts, joined_dry, joined_wet
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.spectra import aliasing_db
from ampfit.formats.load import load_any
from ampfit.models.engine import play
from ampfit.workspace.layout import Workspace
from ampfit.workspace.records import load_data

REPOSITORY = Path(__file__).resolve().parents[1]
LOUD_TONES_HZ = (990, 1830, 3170)
COLUMNS = "Test ESR", "Aliasing, dB", "Of loud tones", "Idle noise", "Overshoot", "Seconds", "CPU seconds"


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


def aliasing(nam: Path, parts: Parts) -> list[str]:
    usual, loud = np.percentile(np.abs(joined_dry(parts.train)), [99, 99.9])
    measure = partial(aliasing_db, partial(play, load_any(nam)), parts.sample_rate)
    return [f"{measure(usual):.0f}", f"{measure(loud, LOUD_TONES_HZ):.0f}"]


def peer_rows(python: str, seconds: int, parts: Parts, run: Path, is_standard: bool) -> list[list[str]]:
    """It is scored on its own copy of the audio, whose level may have been lowered for 24 bits."""
    pair = [run.with_name(f"{run.name}-{side}.wav") for side in ("dry", "wet")]
    whole = parts.train + parts.validation + parts.test
    ends = np.cumsum([len(joined_dry(part)) for part in (parts.train, parts.validation, parts.test)])
    if not run.exists():
        for path, samples in zip(pair, (joined_dry(whole), joined_wet(whole)), strict=True):
            write_audio(path, samples / max(1.0, 1.01 * np.abs(samples).max()), parts.sample_rate, "PCM_24")
        numbers = seconds, *(ends[1:] if is_standard else ends[:2])
        script = REPOSITORY / "benchmarks" / "peers" / "train_nam.py"
        subprocess.run([python, script, *pair, run, *map(str, numbers)], check=True, stdout=sys.stderr)
    (dry, rate), (wet, _), rows = *map(read_mono, pair), []
    for path in run.glob("*/usage.json"):
        nam, usage = path.with_name("model.nam"), json.loads(path.read_text())
        error = esr(wet[ends[1] :], play(load_any(nam), dry, rate)[ends[1] :])
        figures = f"{error:.3g}", *aliasing(nam, parts), "", "", "", f"{usage['cpu_seconds']:.0f}"
        rows.append([f"neural-amp-modeler, {usage['epochs']} epochs", *figures])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="SET | OVERRIDE")
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--nam-python", help="a Python that has neural-amp-modeler 0.13")
    parser.add_argument("--peer-seconds", type=int, default=3600, help="of CPU time, for each set")
    parser.add_argument("--keep", type=Path, metavar="DIR")
    default_data = os.environ.get("AMPFIT_TEST_DATA", REPOSITORY.parent / "shared" / "data")
    parser.add_argument("--data", type=Path, default=default_data)
    arguments = parser.parse_args()
    overrides = [word for word in arguments.words if "=" in word]
    sets = [word for word in arguments.words if "=" not in word]
    print(f"| Data | Trainer | {' | '.join(COLUMNS)} |", "|---" * (2 + len(COLUMNS)) + "|", sep="\n")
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
        for name in sets or CHOSE + CONFIRMED:
            rows, stem = [], name.replace("/", "-")
            for side, (checkout, own) in sides.items():
                workspace = folder / f"{stem} {side}"
                found = fit(checkout, laid_out(name, arguments.data, folder / "sets"), workspace, own)
                if side == ours:
                    parts, is_standard = (
                        load_data(Workspace.at(workspace), "device").parts,
                        "standard_reamp" in found,
                    )
                alias = aliasing(workspace / "exports/device/a2/device.nam", parts)
                others = (found[key] for key in ("idle_noise_db", "hot_overshoot_db", "wall", "cpu"))
                rows.append([side, f"{found['esr']:.3g}", *alias, *(f"{each:.0f}" for each in others)])
            if arguments.nam_python:
                rows += peer_rows(
                    arguments.nam_python, arguments.peer_seconds, parts, folder / stem, is_standard
                )
            for row in rows:
                print(f"| {name} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
