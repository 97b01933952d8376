"""The structure of a model, apart from its weights. This is what `model.json` stores."""

from itertools import cycle, islice
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from ampfit.config.base import Settings
from ampfit.config.networks import Activation, RecurrentSettings, WaveNetSettings

Shapes = dict[str, tuple[int, ...]]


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
        spans = (
            (kernel - 1) * dilation for kernel, dilation in zip(self.kernels, self.dilations, strict=True)
        )
        return sum(spans) + self.head_kernel - 1


class WaveNetSpec(Settings):
    kind: Literal["wavenet"] = "wavenet"
    arrays: Annotated[tuple[ArraySpec, ...], Field(min_length=1)]
    head_scale: float = 1.0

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


class RecurrentSpec(Settings):
    """output = head(state) + skip_gain * input, with PyTorch's gate order."""

    kind: Literal["recurrent"] = "recurrent"
    cell: Literal["lstm", "gru"]
    hidden: PositiveInt
    layers: PositiveInt = 1
    skip_gain: float = 0.0
    initial_state: bool = False  # NAM's LSTMs store the state that they start from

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


class LinearSpec(Settings):
    """A causal FIR filter. `response` is its impulse response."""

    kind: Literal["linear"] = "linear"
    taps: PositiveInt

    def shapes(self) -> Shapes:
        return {"response": (self.taps,), "bias": (1,)}


class CompositeSpec(Settings):
    """Members in `series` (each feeds the next) or in `parallel` (their outputs add)."""

    kind: Literal["series", "parallel"]
    members: Annotated[tuple["Spec", ...], Field(min_length=1)]

    def shapes(self) -> Shapes:
        return {
            f"{index}/{name}": shape
            for index, member in enumerate(self.members)
            for name, shape in member.shapes().items()
        }


Spec = Annotated[WaveNetSpec | RecurrentSpec | LinearSpec | CompositeSpec, Field(discriminator="kind")]
CompositeSpec.model_rebuild()


def wavenet_spec(settings: WaveNetSettings) -> WaveNetSpec:
    kernels = (settings.kernel,) if isinstance(settings.kernel, int) else settings.kernel

    def array(channels: int, layers: int, dilations: tuple[int, ...], feeds: int | None) -> ArraySpec:
        return ArraySpec(
            channels=channels,
            kernels=tuple(islice(cycle(kernels), layers)),
            dilations=tuple(islice(cycle(dilations), layers)),
            activation=settings.activation,
            gated=settings.gated,
            mixer=int(settings.mixer),
            head_size=feeds or 1,
            head_kernel=1 if feeds else settings.head_kernel,
            head_bias=not feeds,
        )

    second = settings.second
    if second is None:
        return WaveNetSpec(arrays=(array(settings.channels, settings.layers, settings.dilations, None),))
    first = array(
        settings.channels, settings.layers, settings.dilations, 1 if settings.mixer else second.channels
    )
    return WaveNetSpec(arrays=(first, array(second.channels, second.layers, second.dilations, None)))


def recurrent_spec(settings: RecurrentSettings) -> RecurrentSpec:
    return RecurrentSpec(cell=settings.cell, hidden=settings.hidden, skip_gain=float(settings.skip))
