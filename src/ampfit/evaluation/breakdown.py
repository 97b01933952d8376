"""Where the error lives: by take, by tag, by the phase of a note and by input level."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from ampfit.analysis.frames import Phase, label_samples
from ampfit.audio.parts import Part
from ampfit.audio.signal import Samples
from ampfit.evaluation.metrics import block_energies, energy, energy_ratio

_LEVEL_FRAME_SECONDS = 0.025  # two periods of a low E
_LEVEL_STEP_DB = 10
_QUIETEST_DBFS = -60


class ErrorShare(TypedDict):
    """One slice of the test part. `error_share` is its fraction of all the error's energy."""

    name: str
    seconds: float
    esr: float
    error_share: float


def breakdowns(part: Part, predicted: Samples, sample_rate: int) -> dict[str, list[ErrorShare]]:
    """Slices that hold no sample, or in which the device is digitally silent, are left out."""
    sums: dict[str, dict[str, NDArray[np.float64]]] = {"take": {}, "tag": {}, "phase": {}, "level": {}}
    total_error, start = 0.0, 0
    for segment in part:
        error = segment.wet - predicted[start : start + len(segment.wet)]
        start += len(error)
        total_error += energy(error)
        slices: dict[str, Mapping[str, slice | NDArray[np.bool_]]] = {
            "take": {segment.take: slice(None)},
            "tag": {segment.tag: slice(None)} if segment.tag else {},
            "phase": _phases(segment.lead_in, segment.dry, sample_rate),
            "level": _levels(segment.dry, sample_rate),
        }
        for kind, selections in slices.items():
            for name, selection in selections.items():
                wet = segment.wet[selection]
                total = sums[kind].setdefault(name, np.zeros(3))
                total += (len(wet), energy(error[selection]), energy(wet))
    return {
        f"by_{kind}": [
            ErrorShare(
                name=name,
                seconds=float(count) / sample_rate,
                esr=energy_ratio(error_energy, wet_energy),
                error_share=energy_ratio(error_energy, total_error),
            )
            for name, (count, error_energy, wet_energy) in totals.items()
            if wet_energy > 0
        ]
        for kind, totals in sums.items()
    }


def _phases(lead_in: Samples, dry: Samples, sample_rate: int) -> dict[str, NDArray[np.bool_]]:
    # With the lead-in, a note that the part's border cuts is not taken for an attack.
    labels = label_samples(np.concatenate([lead_in, dry]), sample_rate)[len(lead_in) :]
    return {phase.name.lower(): labels == phase for phase in Phase}


def _levels(dry: Samples, sample_rate: int) -> dict[str, NDArray[np.bool_]]:
    """By the RMS level of short frames, loudest first. The outer bands are open-ended."""
    frame = round(_LEVEL_FRAME_SECONDS * sample_rate)
    lengths = np.minimum(frame, len(dry) - np.arange(0, len(dry), frame))
    level_dbfs = 10 * np.log10(np.maximum(block_energies(dry, frame) / lengths, 1e-30))
    edges = list(range(-_LEVEL_STEP_DB, _QUIETEST_DBFS - 1, -_LEVEL_STEP_DB))
    between = [f"{edge} to {edge + _LEVEL_STEP_DB} dBFS" for edge in edges[1:]]
    names = [f"over {edges[0]} dBFS", *between, f"under {edges[-1]} dBFS"]
    bands = np.repeat(np.digitize(level_dbfs, edges).astype(np.uint8), lengths)
    return {name: bands == band for band, name in enumerate(names)}
