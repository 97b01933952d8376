"""The cascade family: stages of RC filters and soft clipping, as an amplifier is built.

It sees the distant past only through low-passes, as a circuit does. So it cannot memorise passages, and
overfits a short recording less than a WaveNet. No plugin plays it, so its main use is as a teacher.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from ampfit.audio.signal import Samples
from ampfit.config.training import TrainingSettings
from ampfit.models import family
from ampfit.models.family import Affine, PreciseWeights, Shapes, TrainingDefaults

Array = Any  # of NumPy or of PyTorch
Stages = Annotated[int, Field(ge=1, le=64)]
Channels = Annotated[int, Field(ge=4, le=64, multiple_of=4)]
Taps = Annotated[int, Field(ge=2, le=4096, multiple_of=2)]

# A delay of one sample, and then one-pole low-passes from 6 kHz down to 3 Hz, at 44.1 kHz. Stored weights
# mean nothing with any others.
RATES = np.r_[1, -np.expm1(-2 * np.pi * np.geomspace(6000, 3, 8) / 44100)].astype(np.float32)
BANDS = len(RATES) + 1
MEMORY_SAMPLES = 2**14  # seven times the slowest time constant

_RIPPLE_OF_BAND = np.minimum(np.arange(BANDS), BANDS - 4)
_FLAT_GAIN, _BAND_GAIN, _BIAS, _HEAD_GAIN, _FIRST_DELAY = 0.7, 0.5, 0.3, 0.02, 4


class CascadeSpec(family.NetworkSpec):
    kind: Literal["cascade"] = "cascade"
    stages: Stages
    channels: Channels
    taps: Taps

    carries_state = True

    def shapes(self) -> Shapes:
        """The last two columns of `input` and of `filters` take a 1 and the dry sample."""
        channels = self.channels
        shapes: Shapes = {"input.weight": (channels, 2)}
        for stage in range(self.stages):
            shapes[f"{stage}.filters.weight"] = (2 * channels, channels * BANDS + 2)
            shapes[f"{stage}.residual.weight"] = (channels, channels)
        return shapes | {"head.weight": (1, channels * BANDS), "fir.weight": (1, self.taps), "fir.bias": (1,)}

    def memory_samples(self, sample_rate: int) -> int:
        return MEMORY_SAMPLES + self.taps

    def warm_up_samples(self, training: TrainingSettings) -> int:
        return 2 * training.warm_up_samples

    def truncation_samples(self, training: TrainingSettings) -> int:
        """Longer than usual: truncating the gradient costs accuracy in the bass."""
        return 2 * training.truncation_samples

    def defaults(self) -> TrainingDefaults:
        return TrainingDefaults(3000, 16, 16384, {"soap": 0.02, "adam": 0.005}, 0.02, wet_rms=1.0)

    def initial_weights(self, seed: int) -> dict[str, Samples]:
        """Each filter starts with ripples, but flat in the lowest bands, where its gradient is cut short."""
        channels, normal = self.channels, np.random.default_rng(seed).standard_normal
        weights = {name: np.zeros(shape, np.float32) for name, shape in self.shapes().items()}
        weights["input.weight"][:, 1] = normal(channels)
        for stage in range(self.stages):
            flat, ripples = (normal((2 * channels, channels, bands)) for bands in (1, BANDS))
            filters, ripples = weights[f"{stage}.filters.weight"], ripples[..., _RIPPLE_OF_BAND]
            filters[:, :-2] = (_FLAT_GAIN * flat + _BAND_GAIN * ripples).reshape(2 * channels, -1)
            filters /= math.sqrt(channels)
            filters[:, -2] = _BIAS * normal(2 * channels)
            weights[f"{stage}.residual.weight"][:] = normal((channels, channels)) / math.sqrt(channels)
        weights["head.weight"][:] = _HEAD_GAIN * normal((channels, BANDS))[:, _RIPPLE_OF_BAND].ravel()
        weights["fir.weight"][0, -1 - min(_FIRST_DELAY, self.taps - 1)] = 1
        return weights

    def absorb(self, weights: PreciseWeights, before: Affine, after: Affine) -> Self:
        for name in ("input.weight", *(f"{stage}.filters.weight" for stage in range(self.stages))):
            weights[name][:, -2] += weights[name][:, -1] * before.offset
            weights[name][:, -1] *= before.gain
        weights["fir.weight"] *= after.gain
        weights["fir.bias"] = weights["fir.bias"] * after.gain + after.offset
        return self

    def moved_by_knobs(self) -> tuple[str, ...]:
        return tuple(name for name in self.shapes() if not name.startswith("fir."))


def activated(sums: Array) -> Array:
    """A soft clipper for the first half of the rows, times a gate from 0 to 2 for the second half."""
    clipped, half = sums * (1 + sums * sums) ** -0.5, sums.shape[-2] // 2
    return clipped[..., :half, :] * (1 + clipped[..., half:, :])


def at_rest(spec: CascadeSpec, weights: Mapping[str, Array]) -> list[Array]:
    """The stream after long silence, as a column: into each stage and into the head. Then the head's output.

    Only the lowest band passes what is constant.
    """
    lowest, streams = slice(BANDS - 1, None, BANDS), [weights["input.weight"][..., :1]]
    for stage in range(spec.stages):
        filters = weights[f"{stage}.filters.weight"]
        sums = filters[..., lowest] @ streams[-1] + filters[..., -2:-1]
        streams.append(streams[-1] + weights[f"{stage}.residual.weight"] @ activated(sums))
    return [*streams, weights["head.weight"][..., lowest] @ streams[-1]]


class CascadeSettings(family.NetworkSettings):
    """`taps` is the length of a last filter, which holds the delay and the converters' ringing."""

    family: Literal["cascade"] = "cascade"
    stages: Stages = 10
    channels: Channels = 4
    taps: Taps = 48

    def spec(self, home: Path = Path()) -> CascadeSpec:
        return CascadeSpec(stages=self.stages, channels=self.channels, taps=self.taps)
