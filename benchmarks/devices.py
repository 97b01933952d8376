"""The pairs that benchmarks/accuracy.py fits. Each is laid out as a folder with dry/ and wet/."""

from pathlib import Path

import numpy as np
from scipy import signal

from ampfit.audio.files import read_mono, write_audio
from ampfit.formats.load import play_file

RATE = 48_000
# The recipe was chosen on the first four, without their test parts. The others chose nothing.
CHOSE = ("ds1", "jvm-dark", "fuzz-gypsy", "bigfella")
CONFIRMED = ("jvm-bright", "fuzz", "honeybee", "la2a")
SIMULATED = ("long", "long-cabinet", "standard-reamp")
AS_PUBLISHED = {"ds1": "ds1", "jvm-dark": "jvm-dark", "jvm-bright": "jvm-bright", "fuzz": "fuzz/playing"}


def laid_out(name: str, data: Path, folder: Path) -> Path:
    """Any other name is a folder in `data`."""
    if name in AS_PUBLISHED or name not in CHOSE + CONFIRMED + SIMULATED:
        return data / AS_PUBLISHED.get(name, name)
    if not (folder / name).exists():
        dry, wet, rate = simulated(name, data) if name in SIMULATED else recorded(name, data)
        write_audio(folder / name / "dry/take.wav", dry, rate)
        write_audio(folder / name / "wet/take.wav", wet, rate)
    return folder / name


def recorded(name: str, data: Path) -> tuple[np.ndarray, np.ndarray, int]:
    """An overdrive's clips are joined with the guitars last, so that guitars are the test part."""
    if name == "fuzz-gypsy":
        pairs = [(data / name / "dry.wav", data / name / "wet.wav")]
    elif name == "la2a":
        pairs = [(data / "la2a/LA2A_sample2_inp.wav", data / "la2a/LA2A_sample2_target.wav")]
    else:
        clips = sorted(data.glob("overdrives/dry/*"), key=lambda path: ("guitar" in path.name, path.stem))
        pairs = [(clip, next(data.glob(f"overdrives/{name}/*_{clip.name}"))) for clip in clips]
    takes = [[read_mono(path)[0] for path in pair] for pair in pairs]
    dry, wet = (np.concatenate([take[side][: min(map(len, take))] for take in takes]) for side in (0, 1))
    return dry, wet, read_mono(pairs[0][0])[1]


def simulated(name: str, data: Path, model: str = "marshall-2204") -> tuple[np.ndarray, np.ndarray, int]:
    """Three minutes of real playing, through a model of an amplifier."""
    dry = np.concatenate([read_mono(path)[0] for path in sorted(data.glob("di/*.wav"))])
    dry = standard_reamp(dry) if name == "standard-reamp" else dry
    wet = play_file(data / f"nam/volum/{model}.nam", dry, RATE)
    if name == "long-cabinet":
        through = signal.oaconvolve(wet, read_mono(data / "nam/cabinet-ir.wav")[0])[: len(wet)]
        wet = through * (wet.std() / through.std())
    return dry, wet, RATE


def standard_reamp(playing: np.ndarray) -> np.ndarray:
    """The layout of NAM's v3 file: a passage, blips, chirps, noise, playing, and that passage again."""
    dry, passage = np.zeros(190 * RATE, np.float32), playing[-9 * RATE :]
    chirp = signal.chirp(np.arange(RATE) / RATE, 20, 1, 20_000, "logarithmic", phi=-90)
    noise = np.random.default_rng(0).uniform(-0.7, 0.7, 2 * RATE) * np.linspace(0, 1, 2 * RATE)
    dry[: len(passage)] = dry[-len(passage) :] = passage
    dry[[504_000, 552_000]] = 0.99
    dry[12 * RATE : 180 * RATE] = np.r_[
        np.outer((0.03, 0.2, 0.9), chirp).ravel(), noise, playing[: 163 * RATE]
    ]
    return dry
