"""The table of model families, which is everything that `model=` can choose."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Union

from pydantic import Field

from ampfit.config.base import Settings
from ampfit.config.model import BlendSettings, HybridSettings, ImportedSettings, LinearSettings
from ampfit.config.networks import RecurrentSettings, WaveNetSettings
from ampfit.errors import ConfigError, FormatError
from ampfit.models.limits import check_playable
from ampfit.models.spec import recurrent_spec, wavenet_spec


@dataclass(frozen=True)
class Family:
    settings: type[Settings]
    revision: int = 1


FAMILIES = {
    "wavenet": Family(WaveNetSettings),
    "recurrent": Family(RecurrentSettings),
    "linear": Family(LinearSettings),
    "hybrid": Family(HybridSettings),
    "blend": Family(BlendSettings),
    "imported": Family(ImportedSettings),
}

if TYPE_CHECKING:
    from ampfit.config.model import ModelSettings as ModelSettings
else:
    ModelSettings = Annotated[Union[*(f.settings for f in FAMILIES.values())], Field(discriminator="family")]


def _members(settings: ModelSettings) -> list[ModelSettings]:
    if settings.family == "hybrid":
        return [settings.network]
    return [settings.main, settings.treble] if settings.family == "blend" else []


def revisions(settings: ModelSettings) -> dict[str, int]:
    """Of the model's family and of its members' families. A raised one makes trained models stale."""
    return {each.family: FAMILIES[each.family].revision for each in (settings, *_members(settings))}


def input_files(settings: ModelSettings, home: Path) -> dict[str, Path]:
    """The files that decide the model, by the names that they have in the workspace `home`."""
    return {settings.path: home / settings.path} if settings.family == "imported" else {}


def check_model(settings: ModelSettings, home: Path) -> None:
    """Refuse, before any work, a model that could not be loaded after training."""
    if settings.family == "imported" and not settings.path:
        raise ConfigError("the model imports no file. Name one with model.path=FILE.")
    for each in (settings, *_members(settings)):
        try:
            if each.family == "wavenet":
                check_playable(wavenet_spec(each))
            elif each.family == "recurrent":
                check_playable(recurrent_spec(each))
        except FormatError as error:
            raise ConfigError(f"the model {str(error).partition('. ')[0]}. Make it smaller.") from None
