"""The WaveNet family, as NAM has it: its settings, its stored structure, and how it starts training."""

import math
from itertools import cycle, islice
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from ampfit.audio.signal import Samples
from ampfit.config.base import Settings
from ampfit.config.training import TrainingSettings
from ampfit.errors import FormatError
from ampfit.models import family
from ampfit.models.family import Affine, InputFilterSettings, PreciseWeights, Shapes, TrainingDefaults

Channels = Annotated[int, Field(ge=1, le=256)]
Layers = Annotated[int, Field(ge=1, le=128)]
Kernel = Annotated[int, Field(ge=1, le=64)]
Dilations = Annotated[tuple[Annotated[int, Field(ge=1, le=16384)], ...], Field(min_length=1)]
Activation = Literal["tanh", "relu", "leaky_relu"]

DOUBLING = tuple(2**power for power in range(10))

_RECTIFIED = TrainingDefaults(6000, 2, 8192, {"soap": 0.01, "adam": 0.005}, 0.04, wet_rms=5.0)
_TANH = TrainingDefaults(6000, 2, 8192, {"soap": 0.01, "adam": 0.01}, 0.01, wet_rms=3.0)

# Each kind of weight is uniform within its gain over the root of its layer's fan-in. Heads start small.
RECTIFIED_GAINS = {"input": 1.0, "dilated": 1.0, "audio": 1.0, "residual": 1.0, "mixer": 1.0, "head": 0.1}
TANH_GAINS = RECTIFIED_GAINS | {"dilated": 2.0, "audio": 0.3, "residual": 3.0}
GATED_GAINS = TANH_GAINS | {"residual": 6.0}  # a gate starts half shut
TANH_BIAS_SHARE = 0.05


class ArraySpec(Settings):
    """One of NAM's layer arrays. `mixer` gives each layer its own weights into the head (`head1x1`)."""

    channels: PositiveInt
    kernels: tuple[PositiveInt, ...]
    dilations: tuple[PositiveInt, ...]
    activation: Activation = "tanh"
    negative_slope: float = 0.01
    gated: bool = False
    mixer: NonNegativeInt = 0  # the mixer's output channels; 0 for none
    head_size: PositiveInt = 1
    head_kernel: PositiveInt = 1
    head_bias: bool = True

    @model_validator(mode="after")
    def _one_kernel_a_layer(self) -> Self:
        if not self.kernels or len(self.kernels) != len(self.dilations):
            raise ValueError("needs one kernel and one dilation for each layer, and at least one layer")
        return self

    @property
    def context_samples(self) -> int:
        layers = zip(self.kernels, self.dilations, strict=True)
        return sum((kernel - 1) * dilation for kernel, dilation in layers) + self.head_kernel - 1

    @property
    def rectifier_slope(self) -> float | None:
        return {"tanh": None, "relu": 0.0, "leaky_relu": self.negative_slope}[self.activation]


class WaveNetSpec(family.NetworkSpec):
    kind: Literal["wavenet"] = "wavenet"
    arrays: Annotated[tuple[ArraySpec, ...], Field(min_length=1)]
    head_scale: float = 1.0

    splices = True

    @property
    def context_samples(self) -> int:
        """Past samples that one output depends on: the receptive field less one."""
        return sum(array.context_samples for array in self.arrays)

    def shapes(self) -> Shapes:
        """Every weight, in the order of a `.nam` file. Convolutions are (out, in, tap), newest tap last."""
        shapes: Shapes = {}
        inputs = 1
        for index, array in enumerate(self.arrays):
            channels, rows = array.channels, array.channels * (2 if array.gated else 1)
            shapes[f"{index}.input.weight"] = (channels, inputs, 1)
            for layer, kernel in enumerate(array.kernels):
                prefix = f"{index}.{layer}"
                shapes[f"{prefix}.dilated.weight"] = (rows, channels, kernel)
                shapes[f"{prefix}.dilated.bias"] = (rows,)
                shapes[f"{prefix}.audio.weight"] = (rows, 1, 1)
                shapes[f"{prefix}.residual.weight"] = (channels, channels, 1)
                shapes[f"{prefix}.residual.bias"] = (channels,)
                if array.mixer:
                    shapes[f"{prefix}.mixer.weight"] = (array.mixer, channels, 1)
                    shapes[f"{prefix}.mixer.bias"] = (array.mixer,)
            shapes[f"{index}.head.weight"] = (array.head_size, array.mixer or channels, array.head_kernel)
            if array.head_bias:
                shapes[f"{index}.head.bias"] = (array.head_size,)
            inputs = channels
        return shapes

    def check_structure(self) -> None:
        family.check_limit(sum(len(array.dilations) for array in self.arrays), family.MAX_LAYERS, "layers")
        needed = [*(array.mixer or array.channels for array in self.arrays[1:]), 1]
        if [array.head_size for array in self.arrays] != needed:
            raise FormatError(
                "has head sizes that do not lead from one layer array to the next, and on to one output. "
                "Download or export it again."
            )
        history = sum(array.context_samples * array.channels for array in self.arrays)
        family.check_limit(history, family.MAX_HISTORY_VALUES, "values of history")

    def memory_samples(self, sample_rate: int) -> int:
        return self.context_samples

    def warm_up_samples(self, training: TrainingSettings) -> int:
        return self.context_samples

    def defaults(self) -> TrainingDefaults:
        return _TANH if self.arrays[0].activation == "tanh" else _RECTIFIED

    def initial_weights(self, seed: int) -> dict[str, Samples]:
        shapes, bounds = self.shapes(), {}
        for name in shapes:
            layer, role = name.rsplit(".", 1)
            array, kind = self.arrays[int(layer.split(".")[0])], layer.rsplit(".", 1)[1]
            gain = RECTIFIED_GAINS[kind]
            if array.activation == "tanh":
                gain = (GATED_GAINS if array.gated else TANH_GAINS)[kind]
                gain *= TANH_BIAS_SHARE if role == "bias" else 1
            bounds[name] = gain / math.sqrt(math.prod(shapes[f"{layer}.weight"][1:]))
        return family.uniform_weights(shapes, bounds, seed)

    def absorb(self, weights: PreciseWeights, before: Affine, after: Affine) -> Self:
        # The input convolutions have no bias, so the offset rides the residual stream into every layer.
        stream_offset = np.array([before.offset])
        for index, array in enumerate(self.arrays):
            stream_offset = weights[f"{index}.input.weight"][..., 0] @ stream_offset
            for layer in range(len(array.dilations)):
                dilated, audio = (weights[f"{index}.{layer}.{name}.weight"] for name in ("dilated", "audio"))
                from_stream, from_audio = dilated.sum(axis=-1) @ stream_offset, audio.ravel() * before.offset
                weights[f"{index}.{layer}.dilated.bias"] += from_stream + from_audio
                audio *= before.gain
        weights["0.input.weight"] *= before.gain

        head = f"{len(self.arrays) - 1}.head"
        weights[f"{head}.weight"] *= after.gain
        if self.has_output_bias:
            weights[f"{head}.bias"] = weights[f"{head}.bias"] * after.gain + after.offset / self.head_scale
        elif after.offset:
            raise ValueError("a WaveNet without a head bias cannot hold an output offset")
        return self

    def matrices(self) -> list[family.Matrix]:
        return family.layer_matrices(
            self.shapes(), lambda name: name.rpartition(".")[0].replace("audio", "dilated")
        )

    @property
    def has_output_bias(self) -> bool:
        return self.arrays[-1].head_bias

    @property
    def is_approximated(self) -> bool:
        return any(array.gated or array.activation == "tanh" for array in self.arrays)

    @property
    def plays_in_nam(self) -> bool:
        return True

    def fused_obstacle(self) -> str | None:
        if any(array.negative_slope < 0 for array in self.arrays):
            return "they train no LeakyReLU whose slope is below zero"
        return None

    def moved_by_knobs(self) -> tuple[str, ...]:
        """Gains and biases between the layers. The dilated filters are most of the weights, and stay."""
        return tuple(name for name in self.shapes() if not name.endswith("dilated.weight"))


class SecondArraySettings(Settings):
    """A second stack of layers, fed by the first, as in NAM's A1."""

    channels: Channels = 8
    layers: Layers = 10
    dilations: Dilations = DOUBLING


class WaveNetSettings(family.NetworkSettings):
    """`dilations`, and `kernel` if it is a list, repeat until every layer has one."""

    family: Literal["wavenet"] = "wavenet"
    layers: Layers = 10
    channels: Channels = 12
    kernel: Kernel | Annotated[tuple[Kernel, ...], Field(min_length=1)] = 3
    dilations: Dilations = DOUBLING
    activation: Activation = "tanh"
    gated: bool = True
    mixer: bool = True
    head_kernel: Kernel = 1
    second: SecondArraySettings | None = None
    input_filter: InputFilterSettings = InputFilterSettings()

    def filter_in_front(self) -> InputFilterSettings:
        return self.input_filter

    def spec(self, home: Path = Path()) -> WaveNetSpec:
        kernels = (self.kernel,) if isinstance(self.kernel, int) else self.kernel

        def array(channels: int, layers: int, dilations: tuple[int, ...], feeds: int | None) -> ArraySpec:
            return ArraySpec(
                channels=channels,
                kernels=tuple(islice(cycle(kernels), layers)),
                dilations=tuple(islice(cycle(dilations), layers)),
                activation=self.activation,
                gated=self.gated,
                mixer=int(self.mixer),
                head_size=feeds or 1,
                head_kernel=1 if feeds else self.head_kernel,
                head_bias=not feeds,
            )

        second = self.second
        if second is None:
            return WaveNetSpec(arrays=(array(self.channels, self.layers, self.dilations, None),))
        first = array(self.channels, self.layers, self.dilations, 1 if self.mixer else second.channels)
        return WaveNetSpec(arrays=(first, array(second.channels, second.layers, second.dilations, None)))


# NAM's standard network, as conf/model/a2.yaml has it.
_A2_DILATIONS = (1, 3, 7, 17, 41, 101, 239)
A2 = WaveNetSettings(
    layers=23,
    channels=8,
    kernel=(6,) * 14 + (15, 15) + (6,) * 7,
    dilations=(*_A2_DILATIONS, *_A2_DILATIONS, 1, 13, *_A2_DILATIONS),
    activation="leaky_relu",
    gated=False,
    mixer=False,
    head_kernel=16,
)
