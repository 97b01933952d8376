"""The levels that a network trains at, measured on the training part alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.parts import Part
from ampfit.errors import TrainingError
from ampfit.models.model import Model, Weights
from ampfit.models.scaling import Affine, NetworkSpec, fold

_BLOCK_SAMPLES = 1 << 18
_SILENT_RMS = 1e-9


@dataclass(frozen=True)
class Levels:
    """The means, the RMS about them, and the correlation coefficient of dry and wet."""

    dry_mean: float
    dry_rms: float
    wet_mean: float
    wet_rms: float
    correlation: float


@dataclass(frozen=True)
class Normalisation:
    """From the recording's own units to the network's."""

    dry: Affine
    wet: Affine

    def folded(self, spec: NetworkSpec, weights: Weights, sample_rate: int) -> Model:
        spec, weights = fold(spec, weights, self.dry, self.wet.inverse())
        if spec.kind == "recurrent":
            # Rounded, so that a gain of 1 which was unfolded is exactly 1 again.
            spec = spec.model_copy(update={"skip_gain": float(np.float32(spec.skip_gain))})
        return Model(spec, weights, sample_rate)

    def unfolded(self, spec: NetworkSpec, weights: Weights) -> tuple[NetworkSpec, Weights]:
        return fold(spec, weights, self.dry.inverse(), self.wet)


def normalisation(levels: Levels, wet_rms: float, centre_wet: bool) -> Normalisation:
    dry_gain, wet_gain = 1 / levels.dry_rms, wet_rms / levels.wet_rms
    wet_offset = -levels.wet_mean * wet_gain if centre_wet else 0.0
    return Normalisation(Affine(dry_gain, -levels.dry_mean * dry_gain), Affine(wet_gain, wet_offset))


def measure_levels(part: Part, what: str) -> Levels:
    """`what` names the part in a refusal."""
    count = sum(len(segment.wet) for segment in part)
    if not count:
        raise TrainingError(f"{what} is empty. Record more audio, or change the split.")
    means = np.sum([block.sum(axis=1) for block in _blocks(part)], axis=0) / count
    if not np.isfinite(means).all():
        raise TrainingError(f"{what} holds samples that are not numbers. Export the recordings again.")
    centred = (block - means[:, None] for block in _blocks(part))
    covariance = np.sum([np.einsum("in,jn->ij", block, block) for block in centred], axis=0) / count
    dry_rms, wet_rms = math.sqrt(covariance[0, 0]), math.sqrt(covariance[1, 1])
    for side, rms in (("dry", dry_rms), ("wet", wet_rms)):
        if rms < _SILENT_RMS:
            raise TrainingError(
                f"{what} has a silent {side} signal. Trim the silence from the recordings, or try "
                "split.method=per_take."
            )
    correlation = float(covariance[0, 1]) / (dry_rms * wet_rms)
    return Levels(float(means[0]), dry_rms, float(means[1]), wet_rms, correlation)


def _blocks(part: Part) -> Iterator[NDArray[np.float64]]:
    for segment in part:
        for start in range(0, len(segment.wet), _BLOCK_SAMPLES):
            span = slice(start, start + _BLOCK_SAMPLES)
            yield np.array([segment.dry[span], segment.wet[span]], np.float64)
