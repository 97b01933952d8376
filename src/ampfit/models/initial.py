"""The weights that training starts from."""

import math

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.models.model import Weights
from ampfit.models.scaling import NetworkSpec
from ampfit.models.spec import RecurrentSpec, WaveNetSpec

# Each kind of weight is uniform within its gain over the root of its layer's fan-in.
WAVENET_GAINS = {"input": 1.0, "dilated": 1.0, "audio": 1.0, "residual": 1.0, "mixer": 1.0, "head": 0.1}
BIAS_GAIN = 1.0
RECURRENT_GAINS = {
    "weight_ih": 1.0,
    "weight_hh": 1.0,
    "bias_ih": 1.0,
    "bias_hh": 1.0,
    "weight": 0.1,
    "bias": 0.0,
}


def initial_weights(spec: NetworkSpec, seed: int) -> Weights:
    generator = np.random.default_rng(seed)
    bounds = _wavenet_bounds(spec) if spec.kind == "wavenet" else _recurrent_bounds(spec)

    def draw(name: str, shape: tuple[int, ...]) -> Samples:
        return generator.uniform(-bounds[name], bounds[name], shape).astype(np.float32)

    return {name: draw(name, shape) for name, shape in spec.shapes().items()}


def _wavenet_bounds(spec: WaveNetSpec) -> dict[str, float]:
    shapes, bounds = spec.shapes(), {}
    for name in shapes:
        layer, role = name.rsplit(".", 1)
        gain = WAVENET_GAINS[layer.rsplit(".", 1)[1]] * (BIAS_GAIN if role == "bias" else 1.0)
        bounds[name] = gain / math.sqrt(math.prod(shapes[f"{layer}.weight"][1:]))
    return bounds


def _recurrent_bounds(spec: RecurrentSpec) -> dict[str, float]:
    return {name: RECURRENT_GAINS[name.split(".")[1]] / math.sqrt(spec.hidden) for name in spec.shapes()}
