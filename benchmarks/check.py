"""Time and memory of `ampfit check`, on simulated pairs of 3 and 30 minutes.

    python benchmarks/check.py [MINUTES...]

CPU time and peak memory are the whole command's, start-up included. Linux and macOS only.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ampfit.audio.files import audio_writer
from ampfit.config.synth import SourceSettings
from ampfit.synth.source import render_source

RATE = 48_000
LATENCY_SAMPLES = 4321


def write_pair(folder: Path, minutes: int) -> None:
    """A minute at a time, because a child process inherits this one's peak memory."""
    random = np.random.default_rng(0)
    with (
        audio_writer(folder / "dry.wav", RATE, subtype="PCM_24") as write_dry,
        audio_writer(folder / "wet.wav", RATE, subtype="PCM_24") as write_wet,
    ):
        write_wet(np.zeros(LATENCY_SAMPLES, np.float32))
        for minute in range(minutes):
            dry = render_source(SourceSettings(seconds=60, seed=minute))
            write_dry(dry)
            write_wet(0.5 * np.tanh(30 * dry) + 1e-4 * random.standard_normal(len(dry), np.float32))


def measure(folder: Path) -> str:
    command = [sys.executable, "-m", "ampfit", "check", "dry.wav", "wet.wav", "--json"]
    started = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    codes = ", ".join(finding["code"] for finding in result["findings"]) or "none"
    return (
        f"{usage.ru_utime + usage.ru_stime:.1f} s CPU, {time.perf_counter() - started:.1f} s wall, "
        f"{megabytes:,.0f} MB, latency {result['latency_samples']} of {LATENCY_SAMPLES}, findings: {codes}"
    )


if __name__ == "__main__":
    for minutes in map(int, sys.argv[1:] or ("3", "30")):
        with tempfile.TemporaryDirectory() as name:
            write_pair(Path(name), minutes)
            print(f"{minutes} minutes: {measure(Path(name))}", flush=True)
