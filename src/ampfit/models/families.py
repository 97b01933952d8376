"""The table of model families, which is everything that `model=` can choose."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import SerializeAsAny

from ampfit.errors import ConfigError
from ampfit.models import (
    cascade,
    composite,
    container,
    custom,
    distilled,
    greybox,
    imported,
    linear,
    recurrent,
    tcn,
    wavenet,
)
from ampfit.models.family import Family, FamilySettings, Spec, TooLarge, one_of
from ampfit.models.knobs.network import KnobNetworkSpec
from ampfit.models.knobs.tone import ToneSpec


class ImportedSettings(FamilySettings):
    """Somebody else's model file, evaluated beside ours without training."""

    family: Literal["imported"] = "imported"
    path: str = ""

    def input_files(self, home: Path) -> dict[str, Path]:
        return {self.path: home / self.path}

    def learns_knobs(self, home: Path) -> bool:
        """Whether the file has the capture's is only known once it is read."""
        return True

    def check(self, home: Path) -> None:
        if not self.path:
            raise ConfigError(
                "The model imports no file. Name one with model.path=FILE, or a teacher's with "
                "model.teacher.path=FILE."
            )


FAMILIES = {
    "wavenet": Family(wavenet.WaveNetSettings, wavenet.WaveNetSpec, revision=1),
    "recurrent": Family(recurrent.RecurrentSettings, recurrent.RecurrentSpec, revision=1),
    "cascade": Family(cascade.CascadeSettings, cascade.CascadeSpec, revision=1),
    "tcn": Family(tcn.TcnSettings, tcn.TcnSpec, revision=1),
    "custom": Family(custom.CustomSettings, custom.CustomSpec, revision=1),
    "linear": Family(linear.LinearSettings, linear.LinearSpec, "linear", revision=1),
    "hybrid": Family(composite.HybridSettings, composite.CompositeSpec, "hybrid", revision=1),
    "greybox": Family(greybox.GreyboxSettings, spec=None, recipe="greybox", revision=1),
    "blend": Family(composite.BlendSettings, composite.CompositeSpec, "blend", revision=1),
    "container": Family(container.ContainerSettings, container.ContainerSpec, "container", revision=1),
    "distilled": Family(distilled.DistilledSettings, spec=None, recipe="distil", revision=1),
    "imported": Family(ImportedSettings, imported.ImportedSpec, recipe=None, revision=1),
}

# What a family becomes on a capture with knobs.
KNOB_SPECS: dict[str, type[Spec] | None] = {"knob_network": KnobNetworkSpec, "tone_filter": ToneSpec}

ModelSettings = Annotated[SerializeAsAny[FamilySettings], one_of(FamilySettings)]


def revisions(settings: ModelSettings, taught: bool = False) -> dict[str, int]:
    """Of the model's family, its members' and its teachers'. A raised one makes trained models stale."""
    names = [each.family for each in (settings, *settings.members())] + ["distilled", "cascade"] * taught
    return {name: FAMILIES[name].revision for name in names}


def input_files(settings: ModelSettings, home: Path) -> dict[str, Path]:
    """The files that decide the model, by the names that they have in the workspace `home`."""
    found = (each.input_files(home) for each in (settings, *settings.members()))
    return {name: path for files in found for name, path in files.items()}


def check_model(settings: ModelSettings, home: Path) -> None:
    """Refuse, before any work, a model that could not be loaded after training.

    This runs a custom model's code, so it is only for a model that the user has asked to train.
    """
    try:
        settings.check(home)
    except TooLarge as error:
        raise ConfigError(
            f"The model {error.excess}. Give it fewer channels, units or layers, or smaller dilations."
        ) from None
