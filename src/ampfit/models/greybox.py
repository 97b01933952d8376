"""The `greybox` family: a cascade of filters and soft clippers, and after it a tone filter for any knobs."""

from pathlib import Path
from typing import Literal

from ampfit.models.cascade import CascadeSettings
from ampfit.models.family import FamilySettings


class GreyboxSettings(FamilySettings):
    family: Literal["greybox"] = "greybox"
    network: CascadeSettings = CascadeSettings()

    def members(self) -> tuple[CascadeSettings, ...]:
        return (self.network,)

    def learns_knobs(self, home: Path) -> bool:
        return True

    def check(self, home: Path) -> None:
        self.network.check(home)
