"""No file is exported before it has been read back and played."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.evaluation.metrics import esr
from ampfit.files import written_aside
from ampfit.formats.load import load_any
from ampfit.formats.metadata import loudness_signal
from ampfit.models.engine import play
from ampfit.models.model import Model

MAX_ESR = 1e-6
TEST_SECONDS = 4


def trial_audio(dry: Samples, sample_rate: int) -> Samples:
    """The loudest few seconds of `dry`. Without any sound in it, noise, since silence would prove nothing."""
    length = TEST_SECONDS * sample_rate
    stretches = [
        dry[start : start + length] for start in range(0, max(len(dry) - length, 0) + 1, sample_rate)
    ]
    loudest = np.array(max(stretches, key=lambda stretch: float(stretch @ stretch)), np.float32)
    return loudest if loudest.any() else loudness_signal(sample_rate)


def check_same(path: Path, wanted: Samples, heard: Samples) -> float:
    """The ESR between the two, if it is small enough."""
    difference = esr(wanted, heard)
    if not difference <= MAX_ESR:
        raise FormatError(
            f"{path}: not written, as it differs from the trained model by an ESR of {difference:.2g} "
            f"(the limit is {MAX_ESR:g}). The model may be unstable: train it again with another seed, and "
            "report this if it persists."
        )
    return difference


def write_verified(
    path: Path, document: Mapping[str, Any], by_size: Mapping[float, Model], audio: Samples
) -> float:
    """Write JSON that must play as each of these models, at the container size that picks it."""
    with written_aside(path) as aside:
        aside.write_text(json.dumps(document, separators=(",", ":"), allow_nan=False), encoding="ascii")
        return max(
            check_same(path, play(model, audio), play(load_any(aside, size), audio, model.sample_rate))
            for size, model in by_size.items()
        )
