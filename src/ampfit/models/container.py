"""The `container` family: two sizes of one model, between which NAM's Slim control chooses."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

from ampfit.errors import ConfigError
from ampfit.models.composite import CompositeSpec
from ampfit.models.family import FamilySettings, Stream, Weights
from ampfit.models.model import Model
from ampfit.models.wavenet import WaveNetSettings


class ContainerSettings(FamilySettings):
    family: Literal["container"] = "container"
    full: WaveNetSettings = WaveNetSettings()
    lite: WaveNetSettings = WaveNetSettings(channels=4)

    def members(self) -> tuple[WaveNetSettings, ...]:
        return self.full, self.lite

    def check(self, home: Path) -> None:
        for member in self.members():
            member.check(home)
            if member.input_filter.kind != "none":
                raise ConfigError("A container holds only networks. Leave their input_filter.kind at none.")
        if self.lite.spec().weight_count >= self.full.spec().weight_count:
            raise ConfigError("model.lite must be smaller than model.full. Give it fewer channels.")


class ContainerSpec(CompositeSpec):
    """Members from the largest down. It plays the first, as NAM Core does."""

    kind: Literal["container"] = "container"  # type: ignore[assignment]

    def memory_samples(self, sample_rate: int) -> int:
        return self.members[0].memory_samples(sample_rate)

    def stream(self, weights: Weights, sample_rate: int, as_played: bool) -> Stream:
        largest, own = self.split(weights)[0]
        return largest.stream(own, sample_rate, as_played)


def sizes_in(model: Model) -> tuple[Model, ...]:
    """From the smallest up. Any other model is its only size."""
    sizes = model.members()[::-1] if isinstance(model.spec, ContainerSpec) else (model,)
    return tuple(replace(size, match=model.match) for size in sizes)
