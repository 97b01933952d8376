"""What `pack` and `edit` share: gear notes among the arguments."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from ampfit.config.export import GearSettings
from ampfit.config.shell import matching

GEAR_HELP = f"Then any gear notes, as in gear.make=Marshall: {', '.join(GearSettings.model_fields)}."
Author = Annotated[str | None, typer.Option(help="Who made the model: short for gear.modeled_by.")]


def paths_and_gear(words: Sequence[str], author: str | None) -> tuple[list[Path], dict[str, str]]:
    """A value is the text after the equals sign, as it stands."""
    notes = [word for word in words if word.startswith("gear.") and "=" in word]
    gear = {key.removeprefix("gear."): value for key, _, value in (note.partition("=") for note in notes)}
    paths = matching(Path(word) for word in words if word not in notes)
    return paths, gear if author is None else gear | {"modeled_by": author}
