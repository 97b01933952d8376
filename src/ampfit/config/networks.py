"""Settings of the two network families."""

from typing import Annotated, Literal

from pydantic import Field

from ampfit.config.base import Settings

Channels = Annotated[int, Field(ge=1, le=256)]
Layers = Annotated[int, Field(ge=1, le=128)]
Kernel = Annotated[int, Field(ge=1, le=64)]
Dilations = Annotated[tuple[Annotated[int, Field(ge=1, le=16384)], ...], Field(min_length=1)]
Activation = Literal["tanh", "relu", "leaky_relu"]

DOUBLING = tuple(2**power for power in range(10))


class InputFilterSettings(Settings):
    """A fixed low-pass in front of the network, 3 dB down at `cutoff_hz`. `order` is the Butterworth's."""

    kind: Literal["none", "butterworth", "blackman"] = "none"
    cutoff_hz: Annotated[float, Field(ge=20)] = 2000.0
    order: Annotated[int, Field(ge=1, le=12)] = 4


class SecondArraySettings(Settings):
    """A second stack of layers, fed by the first, as in NAM's A1."""

    channels: Channels = 8
    layers: Layers = 10
    dilations: Dilations = DOUBLING


class WaveNetSettings(Settings):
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


class RecurrentSettings(Settings):
    """`skip` adds the input to the output. `unity_skip` does so at the recording's own level, for Proteus."""

    family: Literal["recurrent"] = "recurrent"
    cell: Literal["lstm", "gru"] = "lstm"
    hidden: Annotated[int, Field(ge=1, le=512)] = 64
    skip: bool = True
    unity_skip: bool = False
    input_filter: InputFilterSettings = InputFilterSettings()


NetworkSettings = Annotated[WaveNetSettings | RecurrentSettings, Field(discriminator="family")]
