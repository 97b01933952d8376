"""Everything that `model=` can choose."""

from typing import Annotated, Literal

from pydantic import Field

from ampfit.config.base import Settings
from ampfit.config.networks import RecurrentSettings, WaveNetSettings


class ImportedSettings(Settings):
    """Somebody else's model file, evaluated beside ours without training."""

    family: Literal["imported"] = "imported"
    path: str = ""


ModelSettings = Annotated[
    WaveNetSettings | RecurrentSettings | ImportedSettings, Field(discriminator="family")
]
