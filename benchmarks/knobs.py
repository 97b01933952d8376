"""The default knob fit, on dry audio and at settings that training never had; and what baking costs.

    python benchmarks/knobs.py [--keep DIR] [--no-baking] [CASE | OVERRIDE ...]
    python benchmarks/knobs.py [OVERRIDE ...] --growth SECONDS ...

The cases are jvm-bright and jvm-dark, each learnt from jvm-knobs and the other, and the simulated pedal.
Fits that are already in DIR are not repeated. `--growth` gives the time and peak memory of the pedal's fit
by the length of its takes. Run it on a quiet machine.
"""

import argparse
import csv
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from memory import gigabytes

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import at_each_setting
from ampfit.capture.knobs.record.plan import plan_settings
from ampfit.config.effects import PedalSettings
from ampfit.config.knobs import Knob
from ampfit.config.synth import SourceSettings
from ampfit.evaluation.metrics import esr
from ampfit.formats.load import load_any
from ampfit.models.engine import play_part
from ampfit.synth.devices import pedal
from ampfit.synth.source import render_source
from ampfit.workspace.layout import Workspace
from ampfit.workspace.records import load_data

REPOSITORY = Path(__file__).resolve().parents[1]
JVM = {"jvm-bright": (1, 3, 7), "jvm-dark": (10, 0, 0)}
PEDAL_KNOBS = [Knob(name=name, low=0, high=10) for name in ("gain", "tone")]


def jvm_rows(data: Path, case: str) -> tuple[list[dict[str, object]], list[str]]:
    names, rows = ("bass", "mid", "treble"), []
    for wet in sorted((data / "jvm-knobs" / "wet").iterdir()):
        values = (word.removeprefix(name) for word, name in zip(wet.stem.split("_"), names, strict=True))
        rows.append(
            {"dry": data / "jvm-knobs" / "dry.flac", "wet": wet, **dict(zip(names, values, strict=True))}
        )
    for name, values in JVM.items():
        rows.append(
            {side: data / name / side for side in ("dry", "wet")} | dict(zip(names, values, strict=True))
        )
    return rows, [case]


def pedal_at(setting: dict[str, float], dry: np.ndarray, rate: int) -> np.ndarray:
    own = PedalSettings(drive_db=6 + 4 * setting["gain"], tone_hz=600 * 10 ** (setting["tone"] / 10))
    return pedal(dry.astype(float), rate, own).astype(np.float32)


def pedal_rows(data: Path, folder: Path) -> tuple[list[dict[str, object]], list[str]]:
    """The same 20 s of real guitar at the 12 settings of `ampfit record`'s plan, and at 6 random ones."""
    dry, rate = read_mono(data / "di" / "Mayer - Guitar.wav")
    write_audio(folder / "dry.wav", dry := dry[: 20 * rate], rate)
    unseen = [
        {"gain": gain, "tone": tone}
        for gain, tone in np.random.default_rng(0).uniform(0, 10, (6, 2)).round(1)
    ]
    rows = []
    for number, setting in enumerate([*plan_settings(PEDAL_KNOBS, 12), *unseen]):
        write_audio(folder / f"take{number}.wav", pedal_at(setting, dry, rate), rate)
        rows.append({"dry": "dry.wav", "wet": f"take{number}.wav", **setting})
    return rows, [str(row["wet"]) for row in rows[12:]]


def seconds_of(*words: object) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "ampfit", *map(str, words)], check=True, stdout=sys.stderr)
    return time.perf_counter() - began


def write_table(rows: list[dict[str, object]], folder: Path) -> tuple[object, ...]:
    """Returns the arguments that fit it."""
    with (folder / "settings.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(file, list(rows[0]))
        table.writeheader()
        table.writerows(rows)
    return "--settings", folder / "settings.csv", "--workspace", folder / "workspace", "--name", "device"


def write_takes(folder: Path, seconds: float) -> tuple[object, ...]:
    """Each of 12 settings has synthesised playing of its own, which is the dearest case."""
    rows = []
    for number, setting in enumerate(plan_settings(PEDAL_KNOBS, 12)):
        source = SourceSettings(seconds=seconds, seed=number)
        write_audio(folder / f"dry{number}.wav", dry := render_source(source), rate := source.sample_rate)
        write_audio(folder / f"wet{number}.wav", pedal_at(setting, dry, rate), rate)
        rows.append({"dry": f"dry{number}.wav", "wet": f"wet{number}.wav", **setting})
    return write_table(rows, folder)


def growth(lengths: list[float], overrides: list[str]) -> None:
    print("| Minutes of audio | Seconds | Peak GB |", "|---|---|---|", sep="\n")
    for seconds in sorted(lengths):  # the peak is that of all children so far
        with TemporaryDirectory() as scratch:
            took = seconds_of("fit", *write_takes(Path(scratch), seconds), *overrides)
        peak = gigabytes(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
        print(f"| {12 * seconds / 60:g} | {took:.0f} | {peak:.2f} |", flush=True)


def fit(data: Path, case: str, folder: Path, overrides: list[str]) -> float:
    if not (usage := folder / "usage.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        rows, left_out = jvm_rows(data, case) if case in JVM else pedal_rows(data, folder)
        where = write_table(rows, folder)
        usage.write_text(
            json.dumps(seconds_of("fit", *where, f"split.left_out={json.dumps(left_out)}", *overrides))
        )
    return json.loads(usage.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="CASE | OVERRIDE")
    parser.add_argument("--keep", type=Path, metavar="DIR")
    parser.add_argument("--no-baking", action="store_true")
    parser.add_argument("--growth", type=float, nargs="+", metavar="SECONDS")
    default_data = os.environ.get("AMPFIT_TEST_DATA", REPOSITORY.parent / "shared" / "data")
    parser.add_argument("--data", type=Path, default=default_data)
    arguments = parser.parse_args()
    overrides = [word for word in arguments.words if "=" in word]
    if arguments.growth:
        growth(arguments.growth, overrides)
        return
    print(
        "| Left out | Test ESR | At trained settings | Seconds | Baking's ESR | Seconds |",
        "|---" * 6 + "|",
        sep="\n",
    )
    with TemporaryDirectory() as scratch:
        for case in [word for word in arguments.words if "=" not in word] or [*JVM, "pedal"]:
            folder = (arguments.keep or Path(scratch)).resolve() / " ".join([case, *overrides])
            seconds, workspace = fit(arguments.data.resolve(), case, folder, overrides), folder / "workspace"
            ((name, found),) = json.loads(
                (workspace / "reports/device/metrics.json").read_text("utf-8")
            ).items()
            row = [case, f"{found['left_out_esr']:.2g}", f"{found['esr']:.2g}", f"{seconds:.0f}", "", ""]
            if not arguments.no_baking:
                parts, model = (
                    load_data(Workspace.at(workspace), "device").parts,
                    workspace / "models/device" / name,
                )
                part, out = at_each_setting(parts.left_out)[0], Path(scratch) / case
                seconds = seconds_of(
                    "export", model, out, *(f"--knob={k}={v}" for k, v in part[0].setting.items())
                )
                played = (
                    play_part(load_any(each), part, parts.sample_rate) for each in (model, *out.glob("*.nam"))
                )
                row[4:] = f"{esr(*played):.2g}", f"{seconds:.0f}"
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
