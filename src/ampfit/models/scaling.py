"""Folding gains and offsets into a network's weights, exactly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.models.model import Weights
from ampfit.models.spec import RecurrentSpec, WaveNetSpec

NetworkSpec = WaveNetSpec | RecurrentSpec
_Precise = dict[str, NDArray[np.float64]]


@dataclass(frozen=True)
class Affine:
    """x -> gain * x + offset."""

    gain: float = 1.0
    offset: float = 0.0

    def __call__(self, samples: Samples) -> Samples:
        return samples * np.float32(self.gain) + np.float32(self.offset)

    def inverse(self) -> "Affine":
        return Affine(1 / self.gain, -self.offset / self.gain)


def has_output_bias(spec: NetworkSpec) -> bool:
    return spec.kind == "recurrent" or spec.arrays[-1].head_bias


def fold(spec: NetworkSpec, weights: Weights, before: Affine, after: Affine) -> tuple[NetworkSpec, Weights]:
    """The network that computes after(network(before(x))). An offset after it needs an output bias."""
    folded = {name: weight.astype(np.float64) for name, weight in weights.items()}
    if spec.kind == "wavenet":
        _fold_wavenet_input(spec, folded, before)
        _fold_wavenet_output(spec, folded, after)
    else:
        spec = _fold_recurrent(spec, folded, before, after)
    return spec, {name: weight.astype(np.float32) for name, weight in folded.items()}


def _fold_wavenet_input(spec: WaveNetSpec, weights: _Precise, before: Affine) -> None:
    # The input convolutions have no bias, so the offset rides the residual stream into every layer.
    stream_offset = np.array([before.offset])
    for index, array in enumerate(spec.arrays):
        stream_offset = weights[f"{index}.input.weight"][..., 0] @ stream_offset
        for layer in range(len(array.dilations)):
            dilated, audio = (weights[f"{index}.{layer}.{name}.weight"] for name in ("dilated", "audio"))
            from_stream, from_audio = dilated.sum(axis=-1) @ stream_offset, audio.ravel() * before.offset
            weights[f"{index}.{layer}.dilated.bias"] += from_stream + from_audio
            audio *= before.gain
    weights["0.input.weight"] *= before.gain


def _fold_wavenet_output(spec: WaveNetSpec, weights: _Precise, after: Affine) -> None:
    head = f"{len(spec.arrays) - 1}.head"
    weights[f"{head}.weight"] *= after.gain
    if has_output_bias(spec):
        weights[f"{head}.bias"] = weights[f"{head}.bias"] * after.gain + after.offset / spec.head_scale
    elif after.offset:
        raise ValueError("a WaveNet without a head bias cannot hold an output offset")


def _fold_recurrent(spec: RecurrentSpec, weights: _Precise, before: Affine, after: Affine) -> RecurrentSpec:
    weights["0.bias_ih"] += weights["0.weight_ih"].ravel() * before.offset
    weights["0.weight_ih"] *= before.gain
    weights["head.weight"] *= after.gain
    weights["head.bias"] = (weights["head.bias"] + spec.skip_gain * before.offset) * after.gain + after.offset
    return spec.model_copy(update={"skip_gain": spec.skip_gain * before.gain * after.gain})
