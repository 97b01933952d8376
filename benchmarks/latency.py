"""The measured latency less the true one, on 5 s clips of real playing through simulated devices.

    python benchmarks/latency.py FOLDER_OF_DRY_FILES CABINET_IR.wav

The files are at 48 kHz. Each device starts to answer at once, so its true latency is the offset added.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import signal

from ampfit.audio.files import read_mono
from ampfit.capture.align.alignment import align
from ampfit.capture.capture import Capture, Take
from ampfit.capture.pairing import find_takes
from ampfit.config.capture import AlignSettings
from ampfit.config.effects import AmplifierSettings, PedalSettings
from ampfit.synth.chain import apply_chain

RATE = 48_000
CLIP_SAMPLES = 5 * RATE
NOISE_DB = -60


def filtered(samples, order, hz, kind="lowpass"):
    return signal.sosfilt(signal.butter(order, hz, kind, fs=RATE, output="sos"), samples)


def fuzz(dry):
    """Its bias follows the playing level, as a starved transistor's does."""
    biased = filtered(dry, 1, 1500) - 0.5 * filtered(np.abs(dry), 1, 8)
    return filtered(np.clip(800 * biased, -1, 0.6), 1, 30, "highpass")


def devices(cabinet):
    def amplifier(dry, **settings):
        return apply_chain(dry, RATE, [AmplifierSettings(drive_db=56, **settings)])

    return {
        "clean filter": lambda dry: filtered(dry, 2, 4000),
        "overdrive pedal": lambda dry: apply_chain(dry, RATE, [PedalSettings()]),
        "high gain": lambda dry: amplifier(dry, cabinet=False),
        "high gain, filter cabinet": amplifier,
        "high gain, measured cabinet": lambda dry: signal.fftconvolve(amplifier(dry, cabinet=False), cabinet),
        "fuzz": fuzz,
        "octave fuzz": lambda dry: filtered(np.tanh(100 * np.abs(dry)), 1, 50, "highpass"),
    }


def measure(dry, wet, random):
    offset = int(random.integers(0, RATE))
    wet = np.pad(wet, (offset, 0))
    wet = wet + wet.std() * 10 ** (NOISE_DB / 20) * random.standard_normal(len(wet))
    capture = align(Capture(RATE, (Take("clip", dry, wet.astype(np.float32)),)), AlignSettings())
    return capture.latency_samples - offset, [finding.code for finding in capture.findings]


def main(folder, cabinet_path):
    takes = [read_mono(path)[0] for path in find_takes(folder, Path())]
    clips = [take[start : start + CLIP_SAMPLES] for take in takes for start in (3 * RATE, 9 * RATE)]
    random = np.random.default_rng(0)
    for name, device in devices(read_mono(Path(cabinet_path))[0]).items():
        errors, findings = zip(*(measure(clip, device(clip), random) for clip in clips), strict=True)
        inside = sum(-12 <= error <= 0 for error in errors)
        alarms = dict(Counter(code for codes in findings for code in codes)) or "none"
        print(
            f"{name}: {min(errors)} to {max(errors)}, {inside} of {len(clips)} in range, findings: {alarms}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
