"""`ampfit.edit`: what a `.nam` file says about itself."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ampfit.config.base import parse
from ampfit.errors import ConfigError, explained
from ampfit.files import written_aside
from ampfit.formats.metadata import NAM_GEAR_KEYS, nam_gear
from ampfit.formats.nam_editing import metadata_of, read_nam, set_metadata, write_nam
from ampfit.overwriting import refuse_overwriting


@explained()
def edit(
    file: str | os.PathLike[str],
    *,
    name: str | None = None,
    gear: Mapping[str, object] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Change the `name` and these `gear` notes, in place or in the new file `out`. "" clears one.

    The weights and all other metadata stay. Returns the name and the gear notes that the file then has.
    """
    source, changes = Path(file), nam_gear(gear or {})
    if name is not None:
        changes["name"] = parse(str, name, "name") or None
    document = read_nam(source)
    target = Path(out or source).resolve()  # a link stays a link
    if target.exists() and not target.samefile(source):
        raise ConfigError(f"{out}: exists, and would be lost. Name a new file.")
    if out and not target.exists() and Path(out).suffix.lower() != ".nam":
        raise ConfigError(f"{out}: players would not list this file. End its name with .nam.")
    if changes or not target.exists():
        if target.exists() and not os.access(target, os.W_OK):
            raise ConfigError(f"{source}: is read-only. Add --out, and name a new file.")
        refuse_overwriting([target], [])
        set_metadata(document, changes)
        with written_aside(target) as aside:
            write_nam(aside, document)
            if target.exists():
                shutil.copymode(target, aside)
    stated, keys = metadata_of(document), {"name": "name", **NAM_GEAR_KEYS}
    return {ours: stated[theirs] for theirs, ours in keys.items() if stated.get(theirs) is not None}
