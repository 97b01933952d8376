"""Reading and checking the settings of a model of any family."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import SerializeAsAny

from ampfit.errors import ConfigError
from ampfit.models.family import FamilySettings, TooLarge, one_of
from ampfit.models.table import FAMILIES


class ImportedSettings(FamilySettings):
    """Somebody else's model file, evaluated beside ours without training."""

    family: Literal["imported"] = "imported"
    path: str = ""

    def input_files(self, home: Path) -> dict[str, Path]:
        return {self.path: home / self.path}

    def learns_knobs(self, home: Path) -> bool:
        """Its knobs are checked against the capture's once the file is read."""
        return True

    def check(self, home: Path) -> None:
        if not self.path:
            raise ConfigError(
                "The model imports no file. Name one with model.path=FILE, or a teacher's with "
                "model.teacher.path=FILE."
            )


ModelSettings = Annotated[SerializeAsAny[FamilySettings], one_of(FamilySettings)]


def revisions(settings: ModelSettings, with_teachers: bool = False) -> dict[str, int]:
    """Of the model's family, its members' and its teachers'. A raised one makes trained models stale."""
    names = [each.family for each in (settings, *settings.members())]
    names += ["distilled", "cascade"] if with_teachers else []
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
