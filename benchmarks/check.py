"""What `ampfit check` finds and what it costs.

    python benchmarks/check.py [MINUTES...]                      time and memory, on 3 and 30 minutes
    python benchmarks/check.py --findings held_out [--every N]   hits and false alarms, on pairs.py's pairs

CPU time and peak memory are the whole command's, start-up included. Linux and macOS only.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pairs
from memory import gigabytes

from ampfit.audio.files import audio_writer
from ampfit.capture.align.alignment import align
from ampfit.capture.capture import Capture, Take
from ampfit.capture.findings import UnusableCapture
from ampfit.capture.ingest import dc_offset
from ampfit.capture.split import plan_split
from ampfit.config.capture import AlignSettings, SplitSettings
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
    megabytes = 1000 * gigabytes(usage.ru_maxrss)
    codes = ", ".join(finding["code"] for finding in result["findings"]) or "none"
    return (
        f"{usage.ru_utime + usage.ru_stime:.1f} s CPU, {time.perf_counter() - started:.1f} s wall, "
        f"{megabytes:,.0f} MB, latency {result['latency_samples']} of {LATENCY_SAMPLES}, findings: {codes}"
    )


def found_in(pair: pairs.Pair, split: bool = True) -> set[str]:
    """Apart from `little_audio`, which a short clip has by right."""
    dry, wet = (np.float32(one - dc_offset(one, pair.rate)) for one in (pair.dry, pair.wet))
    try:
        capture = align(Capture(pair.rate, (Take("take", dry, wet),)), AlignSettings())
        findings = capture.findings + (plan_split(capture, SplitSettings()).findings if split else ())
    except UnusableCapture as error:
        findings = error.findings
    return {finding.code for finding in findings} - {"little_audio"}


def false_alarms(ordinary: list[pairs.Pair], clips: list[pairs.Pair]) -> None:
    random = np.random.default_rng(0)
    kinds = {
        "whole": ordinary,
        "5 s clips": [pair.cut(random.uniform(0, 11), 5) for pair in ordinary],
        "between rests": [pairs.with_rests(pair, random) for pair in ordinary[::4]],
        "5 s clips of hardware": clips,
    }
    for kind, some in kinds.items():
        found = [(pair, found_in(pair) - {"long_rests"}) for pair in some]
        alarms = [f"{pair.playing} through {pair.device}: {codes}" for pair, codes in found if codes]
        print(
            f"Ordinary, {kind}: {len(alarms)} of {len(some)} have a finding", *alarms, sep="\n  ", flush=True
        )


def hits(ordinary: list[pairs.Pair], every: int, only: str) -> None:
    """Each fault goes into every `every`th pair, and each starts at another."""
    for number, name in enumerate(pairs.faults(ordinary[0], ordinary[0], np.random.default_rng(0))):
        missed, tried, others = [], 0, Counter()
        for index in range(number % every, len(ordinary) * (only in name), every):
            pair, random = ordinary[index], np.random.default_rng([number, index])
            other = next(one for one in ordinary if pair.playing != one.playing != "joined")
            code, make = pairs.faults(pair, other if pair.playing != "joined" else None, random)[name]
            if faulty := make():
                found, tried = found_in(faulty, split=code == "repeated_passage"), tried + 1
                missed += [] if code in found else [pair.device]
                others.update(found - {code})
        if tried:
            print(
                f"{name}: {tried - len(missed)} of {tried}; missed {missed}; also {dict(others)}", flush=True
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("minutes", nargs="*", type=int, default=[3, 30])
    parser.add_argument("--findings", choices=list(pairs.PLAYING))
    parser.add_argument("--every", type=int, default=5)
    parser.add_argument("--only", default="", help="the faults whose name holds this, or `ordinary`")
    parser.add_argument("--data", type=Path, default=os.environ.get("AMPFIT_TEST_DATA", "../shared/data"))
    parser.add_argument("--store", type=Path, help="a folder that keeps the simulated pairs between runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.findings:
            ordinary = pairs.ordinary(arguments.data, arguments.findings, arguments.store or Path(name))
            if arguments.only in ("", "ordinary"):
                false_alarms(ordinary, pairs.knob_clips(arguments.data) * (arguments.findings == "held_out"))
            hits(ordinary, arguments.every, arguments.only)
        for minutes in () if arguments.findings else arguments.minutes:
            write_pair(Path(name), minutes)
            print(f"{minutes} minutes: {measure(Path(name))}", flush=True)
