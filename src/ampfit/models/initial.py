"""The weights that training starts from."""

import math

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.models.model import Weights
from ampfit.models.scaling import NetworkSpec
from ampfit.models.spec import RecurrentSpec, WaveNetSpec

# Each kind of weight is uniform within its gain over the root of its layer's fan-in. Heads start quiet.
RECTIFIED_GAINS = {"input": 1.0, "dilated": 1.0, "audio": 1.0, "residual": 1.0, "mixer": 1.0, "head": 0.1}
TANH_GAINS = RECTIFIED_GAINS | {"dilated": 2.0, "audio": 0.3, "residual": 3.0}
GATED_GAINS = TANH_GAINS | {"residual": 6.0}  # a gate starts half shut
TANH_BIAS_SHARE = 0.05
RECURRENT_GAINS = {
    "weight_ih": 1.0,
    "weight_hh": 3.0,
    "bias_ih": 1.0,
    "bias_hh": 1.0,
    "weight": 0.1,
    "bias": 0.0,
}
MEMORY_SAMPLES = (0.3, 300.0)
_OPEN_GATE_BIAS = 2.0
_LINEAR_PATH_DRIVE = 0.25  # low enough for tanh to stay nearly straight


def initial_weights(spec: NetworkSpec, seed: int) -> Weights:
    generator = np.random.default_rng(seed)
    bounds = _wavenet_bounds(spec) if spec.kind == "wavenet" else _recurrent_bounds(spec)
    weights = {
        name: generator.uniform(-bounds[name], bounds[name], shape).astype(np.float32)
        for name, shape in spec.shapes().items()
    }
    if spec.kind == "recurrent":
        for layer in range(spec.layers):
            _spread_memories(spec, weights[f"{layer}.bias_ih"].reshape(-1, spec.hidden))
    return weights


def add_linear_path(spec: RecurrentSpec, weights: Weights, gain: float) -> None:
    """Make the first unit pass the input to the output at about `gain`, in place."""
    gates = np.arange(4 if spec.cell == "lstm" else 3) * spec.hidden
    weights["0.weight_hh"][gates] = weights["0.weight_ih"][gates] = weights["0.bias_hh"][gates] = 0
    weights["0.bias_ih"][gates] = np.array([3, -3, 0, 3])[: len(gates)]  # all open, and no memory
    weights["0.weight_ih"][gates[2]] = _LINEAR_PATH_DRIVE
    weights["head.weight"][0, 0] = gain / _LINEAR_PATH_DRIVE


def _wavenet_bounds(spec: WaveNetSpec) -> dict[str, float]:
    shapes, bounds = spec.shapes(), {}
    for name in shapes:
        layer, role = name.rsplit(".", 1)
        array, kind = spec.arrays[int(layer.split(".")[0])], layer.rsplit(".", 1)[1]
        gain = RECTIFIED_GAINS[kind]
        if array.activation == "tanh":
            gain = (GATED_GAINS if array.gated else TANH_GAINS)[kind] * (
                TANH_BIAS_SHARE if role == "bias" else 1
            )
        bounds[name] = gain / math.sqrt(math.prod(shapes[f"{layer}.weight"][1:]))
    return bounds


def _recurrent_bounds(spec: RecurrentSpec) -> dict[str, float]:
    return {name: RECURRENT_GAINS[name.split(".")[1]] / math.sqrt(spec.hidden) for name in spec.shapes()}


def _spread_memories(spec: RecurrentSpec, gate_biases: Samples) -> None:
    """Start the units as low-passes of many time constants. With zero biases, all forget in two samples."""
    keep = np.log(np.geomspace(*MEMORY_SAMPLES, spec.hidden))
    gate_biases[1] += keep  # an LSTM's forget gate, a GRU's update gate
    if spec.cell == "lstm":
        gate_biases[0] -= keep
        gate_biases[3] += _OPEN_GATE_BIAS
