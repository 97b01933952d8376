"""The LSTM and GRU family: its settings, its stored structure, and how it starts training."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt

from ampfit.audio.signal import Samples
from ampfit.config.training import TrainingSettings
from ampfit.models import family
from ampfit.models.family import (
    Affine,
    InputFilterSettings,
    NetworkSpec,
    PreciseWeights,
    Shapes,
    TrainingDefaults,
    Weights,
)

# Each kind of weight is uniform within its gain over the root of the number of units. The head starts small.
_GAINS = {"weight_ih": 1.0, "weight_hh": 3.0, "bias_ih": 1.0, "bias_hh": 1.0, "weight": 0.1, "bias": 0.0}
MEMORY_SAMPLES = (0.3, 300.0)
_OPEN_GATE_BIAS = 2.0
_LINEAR_PATH_DRIVE = 0.25  # low enough for tanh to stay nearly straight
_SMALLEST_SKIP = 0.05


class RecurrentSpec(NetworkSpec):
    """output = head(state) + skip_gain * input, with PyTorch's gate order."""

    kind: Literal["recurrent"] = "recurrent"
    cell: Literal["lstm", "gru"]
    hidden: PositiveInt
    layers: PositiveInt = 1
    skip_gain: float = 0.0
    initial_state: bool = False  # NAM's LSTMs store the state that they start from

    carries_state = True

    def shapes(self) -> Shapes:
        rows = self.hidden * (4 if self.cell == "lstm" else 3)
        shapes: Shapes = {}
        for layer in range(self.layers):
            shapes[f"{layer}.weight_ih"] = (rows, self.hidden if layer else 1)
            shapes[f"{layer}.weight_hh"] = (rows, self.hidden)
            shapes[f"{layer}.bias_ih"] = shapes[f"{layer}.bias_hh"] = (rows,)
            if self.initial_state:
                shapes[f"{layer}.initial_hidden"] = shapes[f"{layer}.initial_cell"] = (self.hidden,)
        return {**shapes, "head.weight": (1, self.hidden), "head.bias": (1,)}

    def check_structure(self) -> None:
        family.check_limit(self.layers, family.MAX_LAYERS, "layers")

    def memory_samples(self, sample_rate: int) -> int:
        return sample_rate // 2

    def warm_up_samples(self, training: TrainingSettings) -> int:
        return training.warm_up_samples

    def defaults(self) -> TrainingDefaults:
        return TrainingDefaults(10_000, 32, 16384, {"soap": 0.015, "adam": 0.005}, 0.01, wet_rms=0.4)

    def initial_weights(self, seed: int) -> dict[str, Samples]:
        bounds = {name: _GAINS[name.split(".")[1]] / math.sqrt(self.hidden) for name in self.shapes()}
        weights = family.uniform_weights(self.shapes(), bounds, seed)
        # Start the units as low-passes of many time constants. With zero biases, all forget in two samples.
        keep = np.log(np.geomspace(*MEMORY_SAMPLES, self.hidden))
        for layer in range(self.layers):
            gate_biases = weights[f"{layer}.bias_ih"].reshape(-1, self.hidden)
            gate_biases[1] += keep  # an LSTM's forget gate, a GRU's update gate
            if self.cell == "lstm":
                gate_biases[0] -= keep
                gate_biases[3] += _OPEN_GATE_BIAS
        return weights

    def absorb(self, weights: PreciseWeights, before: Affine, after: Affine) -> Self:
        weights["0.bias_ih"] += weights["0.weight_ih"].ravel() * before.offset
        weights["0.weight_ih"] *= before.gain
        weights["head.weight"] *= after.gain
        bias = weights["head.bias"] + self.skip_gain * before.offset
        weights["head.bias"] = bias * after.gain + after.offset
        return self.model_copy(update={"skip_gain": self.skip_gain * before.gain * after.gain})

    def finished(self, weights: Weights) -> Self:
        """Rounded, so that a skip gain of 1 which was unfolded is exactly 1 again."""
        return self.model_copy(update={"skip_gain": float(np.float32(self.skip_gain))})

    def resting_weights(self, idle: float) -> dict[str, Samples]:
        """With no bias on its candidates the state rests at zero, whatever a player makes of tanh."""
        bias = np.full((4 if self.cell == "lstm" else 3, self.hidden), np.nan, np.float32)
        bias[2] = 0
        names = (f"{layer}.bias_{side}" for layer in range(self.layers) for side in ("ih", "hh"))
        return dict.fromkeys(names, bias.ravel()) | {"head.bias": np.array([idle], np.float32)}

    def matrices(self) -> list[family.Matrix]:
        """One for each gate."""
        layers = family.layer_matrices(
            self.shapes(), lambda name: name if "initial" in name else name.rpartition(".")[0]
        )
        return [gate for layer in layers for gate in np.split(layer, max(1, len(layer) // self.hidden))]

    @property
    def is_approximated(self) -> bool:
        return True

    @property
    def plays_in_nam(self) -> bool:
        return self.cell == "lstm" and not self.skip_gain

    def fused_obstacle(self) -> str | None:
        if self.layers > 1 or self.initial_state:
            return "they train one recurrent layer, with no stored initial state"
        return None

    def moved_by_knobs(self) -> tuple[str, ...]:
        """AIDA-X and Proteus feed knobs in beside the audio, which is the same as moving this bias."""
        return ("0.bias_ih",)


class RecurrentSettings(family.NetworkSettings):
    """`skip` adds the input to the output. `unity_skip` does so at the recording's own level, for Proteus."""

    family: Literal["recurrent"] = "recurrent"
    cell: Literal["lstm", "gru"] = "lstm"
    hidden: Annotated[int, Field(ge=1, le=512)] = 64
    skip: bool = True
    unity_skip: bool = False
    input_filter: InputFilterSettings = InputFilterSettings()

    def filter_in_front(self) -> InputFilterSettings:
        return self.input_filter

    def spec(self, home: Path = Path()) -> RecurrentSpec:
        return RecurrentSpec(cell=self.cell, hidden=self.hidden, skip_gain=float(self.skip))

    def from_linear_fit(
        self, spec: NetworkSpec, weights: Weights, correlation: float, wet_rms: float, unity_gain: float
    ) -> NetworkSpec:
        """No player can invert the skip, and Proteus cannot scale it, so one unit makes up any difference."""
        if not self.skip:
            return spec
        fitted, smallest = correlation * wet_rms, _SMALLEST_SKIP * wet_rms
        skip_gain = unity_gain if self.unity_skip else max(fitted, smallest)
        if abs(fitted - skip_gain) > 2 * smallest:
            self._add_linear_path(weights, fitted - skip_gain)
        return spec.model_copy(update={"skip_gain": skip_gain})

    def _add_linear_path(self, weights: Weights, gain: float) -> None:
        """Make the first unit pass the input to the output at about `gain`, in place."""
        gates = np.arange(4 if self.cell == "lstm" else 3) * self.hidden
        weights["0.weight_hh"][gates] = weights["0.weight_ih"][gates] = weights["0.bias_hh"][gates] = 0
        weights["0.bias_ih"][gates] = np.array([3, -3, 0, 3])[: len(gates)]  # all open, and no memory
        weights["0.weight_ih"][gates[2]] = _LINEAR_PATH_DRIVE
        weights["head.weight"][0, 0] = gain / _LINEAR_PATH_DRIVE
