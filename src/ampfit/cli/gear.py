"""What `pack` and `edit` share: gear notes among the arguments."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from ampfit.config.export import GearSettings
from ampfit.config.shell import matching

GEAR_HELP = f"Then any gear notes, as in gear.make=Marshall: {', '.join(GearSettings.model_fields)}."
_NOTE = re.compile(rf"(gear\..*|{'|'.join(GearSettings.model_fields)})=")
Author = Annotated[str | None, typer.Option(help="Who made the model: short for gear.modeled_by.")]


def paths_and_gear(words: Sequence[str], author: str | None) -> tuple[list[Path], dict[str, str]]:
    """A value is the text after the equals sign. A known key needs no `gear.` before it."""
    notes = [word for word in words if _NOTE.match(word) and not os.path.lexists(word)]
    pairs = (note.removeprefix("gear.").split("=", 1) for note in notes)
    gear = {key: _value(key, text) for key, text in pairs}
    paths = matching(Path(word) for word in words if word not in notes)
    return paths, gear if author is None else gear | {"modeled_by": author}


def _value(key: str, text: str) -> str:
    """Levels and choices as people write them: "12,2 dBu", "Hi gain". All other text stays as it stands."""
    if key.endswith("_dbu"):
        return re.sub(r"(?i)(?<=\d) ?dbu$", "", text).replace(",", ".").replace("\N{MINUS SIGN}", "-")
    return re.sub(r"[ +_-]+", "_", text.lower()) if key in ("type", "tone") else text
