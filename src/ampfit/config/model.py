"""Everything that `model=` can choose."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from ampfit.config.base import Settings
from ampfit.config.networks import NetworkSettings, RecurrentSettings, WaveNetSettings

Taps = Annotated[int, Field(ge=1, le=2**18)]


class LinearSettings(Settings):
    """A least-squares FIR filter. Without `taps`, its length is chosen on the validation part."""

    family: Literal["linear"] = "linear"
    taps: Taps | None = None
    restore_spectrum: bool = False


class HybridSettings(Settings):
    """A network and a long FIR filter in series. `taps` and `restore_spectrum` are as for `linear`."""

    family: Literal["hybrid"] = "hybrid"
    network: NetworkSettings = WaveNetSettings()
    order: Literal["network_first", "filter_first"] = "network_first"
    taps: Taps | None = None
    restore_spectrum: bool = False
    even_takes: bool = False  # only for a nearly linear device: distortion changes a take's gain too

    @model_validator(mode="after")
    def _one_filter(self) -> Self:
        if self.even_takes and self.order != "filter_first":
            raise ValueError("even_takes needs the filter first. Set model.even_takes=false")
        if self.network.input_filter.kind != "none":
            raise ValueError("a hybrid learns its own filter. Set model.network.input_filter.kind=none")
        return self


class BlendSettings(Settings):
    """One network plus a high-pass of another. Without `treble_gain`, it fills in what is missing."""

    family: Literal["blend"] = "blend"
    main: NetworkSettings = RecurrentSettings(hidden=96)
    treble: NetworkSettings = RecurrentSettings(hidden=16)
    crossover_hz: Annotated[float, Field(ge=20)] = 3000.0
    treble_gain: NonNegativeFloat | None = None


class ImportedSettings(Settings):
    """Somebody else's model file, evaluated beside ours without training."""

    family: Literal["imported"] = "imported"
    path: str = ""


ModelSettings = Annotated[
    WaveNetSettings | RecurrentSettings | LinearSettings | HybridSettings | BlendSettings | ImportedSettings,
    Field(discriminator="family"),
]
