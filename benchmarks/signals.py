"""Speeds of synthesis and effects, and how well the decomposition separates. Prints Markdown tables.

OMP_NUM_THREADS=1 python benchmarks/signals.py [speed] [tones] [notes] [--data FOLDER]

`tones` are 24 of 1 s, from 82 to 784 Hz: steady, vibrato, tremolo, both, gliding and plucked, each at four
noise levels. `notes` are from freesound.org (pack 13038, CC BY 4.0), by way of MTG's sms-tools. A smaller
residual on those is not better in itself, since a high degree also fits noise.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args

import numpy as np

from ampfit.analysis.decomposition import decompose
from ampfit.analysis.frames import label_samples
from ampfit.analysis.harmonics import Envelope
from ampfit.audio.files import read_mono, write_audio
from ampfit.config.effects import EFFECTS, parse_chain
from ampfit.config.synth import Instrument, SourceSettings
from ampfit.synth.chain import apply_chain
from ampfit.synth.source import render_source

REPOSITORY = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(REPOSITORY / "tests"))
from support.tones import recovery_db, tone_set  # noqa: E402

MODELS = [
    "adaptive",
    "table",
    *(Envelope("degree", degree) for degree in (1, 2, 3, 6)),
    Envelope("breaks", 5),
]
SECONDS, RATE = 20, 48_000


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: object) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def speed_jobs(folder: Path) -> Iterable[tuple[str, Callable[[], object]]]:
    time_seconds = np.arange(2 * RATE) / RATE
    note, room = folder / "note.wav", folder / "room.wav"
    write_audio(note, 0.5 * np.sin(2 * np.pi * 220 * time_seconds), RATE)
    write_audio(room, np.random.default_rng(0).normal(0, 0.01, 2 * RATE) * np.exp(-3 * time_seconds), RATE)
    for name in get_args(Instrument):
        sample = str(note) if name == "sampled" else None
        yield name, partial(render_source, SourceSettings(instrument=name, seconds=SECONDS, sample=sample))
    dry = render_source(SourceSettings(seconds=SECONDS))
    for name in EFFECTS:
        link = {"effect": name, "path": str(room)} if name == "convolution_reverb" else {"effect": name}
        if name != "model":
            yield name, partial(apply_chain, dry, RATE, parse_chain(link))
    yield "label_samples", partial(label_samples, dry, RATE)


def speed() -> None:
    heading("", "Times real time")
    with TemporaryDirectory() as folder:
        for name, job in speed_jobs(Path(folder)):
            row(name, f"{SECONDS / min(cpu_seconds(job) for _ in range(3)):.0f}")


def tones() -> None:
    by_snr: dict[int, list[list[float]]] = {}
    for snr_db, clean, noisy in tone_set(2010, (82.4, 147, 262, 440, 784), (10, 20, 30, 40)):
        recoveries = [recovery_db(clean, decompose(noisy, 44_100, model)) for model in MODELS]
        by_snr.setdefault(snr_db, []).append(recoveries)
    heading("Input SNR", *MODELS)
    for snr_db, recoveries in by_snr.items():
        row(f"{snr_db} dB", *(f"{value:.1f}" for value in np.mean(recoveries, axis=0)))
    everything = np.concatenate(list(by_snr.values()))
    row("all, mean", *(f"{value:.1f}" for value in everything.mean(axis=0)))
    row(
        "all, errors pooled",
        *(f"{-10 * np.log10(value):.1f}" for value in np.mean(10 ** (-everything / 10), 0)),
    )


def notes(folder: Path) -> None:
    heading("Residual (dB)", *MODELS, "Times real time")
    for path in sorted(folder.glob("*.wav")):
        samples, rate = read_mono(path)
        shares = [
            np.sum(decompose(samples, rate, model).residual ** 2) / np.sum(samples**2) for model in MODELS
        ]
        times = len(samples) / rate / cpu_seconds(partial(decompose, samples, rate))
        row(path.stem, *(f"{10 * np.log10(share):.1f}" for share in shares), f"{times:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["speed", "tones", "notes"])
    parser.add_argument(
        "--data", default=os.environ.get("AMPFIT_TEST_DATA", REPOSITORY.parent / "shared" / "data")
    )
    arguments = parser.parse_args()
    tables = {"speed": speed, "tones": tones, "notes": partial(notes, Path(arguments.data) / "notes")}
    for table in arguments.tables:
        tables[table]()
