"""Adds captures and models to params.yaml."""

import re
from collections.abc import Iterator, Mapping, Sequence
from glob import has_magic
from itertools import count
from pathlib import Path
from typing import Any

from ampfit.config.names import check_name, make_name
from ampfit.workspace.creation import open_or_create
from ampfit.workspace.editing import edited, override_list, quote_names, set_entry
from ampfit.workspace.layout import Workspace
from ampfit.workspace.params import read_params

RECOMMENDED_MODEL = "a2"
_ROLE = re.compile(r"(^|[\W_]+)(wet|target|output|out|return|reamp(ed)?)$", re.IGNORECASE)


def add_capture(
    workspace: Path, name: str, dry: Path, wet: Path, gear: Mapping[str, Any] | None = None
) -> None:
    """Add recordings to params.yaml, making the workspace if needed."""
    check_name(name, "capture")
    opened = open_or_create(workspace)
    set_capture(opened, name, dry, wet, {"gear": dict(gear)} if gear else {})
    if not read_params(opened.params).models:
        set_model(opened, RECOMMENDED_MODEL, [f"model={RECOMMENDED_MODEL}"], name)


def set_capture(
    workspace: Workspace,
    name: str | None,
    dry: Path,
    wet: Path,
    sections: Mapping[str, Any],
    afresh: bool = False,
) -> str:
    """Without a name, the same recordings keep theirs, and new ones get one from their path.

    `afresh` first drops what an earlier experiment may have left: `split`, and `align` but for a latency.
    """
    places = {"dry": _stored(dry, workspace), "wet": _stored(wet, workspace)}
    quote_names(workspace.params)
    with edited(workspace.params) as document:
        captures = document["captures"]
        same = [
            key
            for key, entry in captures.items()
            if all((entry or {}).get(k) == v for k, v in places.items())
        ]
        name = name or (same[0] if same else _unused(_name_from(wet), captures))
        if name not in captures or not captures[name]:
            set_entry(captures, name, dict(places))
        entry = captures[name]
        if name not in same:
            for outdated in ("source", "chain", "align"):
                entry.pop(outdated, None)
            entry.update(places)
        if afresh:
            entry.pop("split", None)
            if latency := (entry.pop("align", None) or {}).get("latency_samples"):
                entry["align"] = {"latency_samples": latency}
        change_sections(entry, sections)
    return str(name)


def change_sections(entry: Any, sections: Mapping[str, Any]) -> None:
    for section, values in sections.items():
        entry[section] = entry.get(section) or {}
        entry[section].update(values)


def set_model(workspace: Workspace, name: str, overrides: Sequence[str], capture: str | None) -> str:
    """List a model, and return its name. If other captures were trained with that name's recipe, it stays."""
    with edited(workspace.params) as document:
        models = document["models"]
        others = [other for other in document["captures"] if other != capture]
        for candidate in _numbered(name):
            if candidate in models and list(models[candidate]) == list(overrides):
                break
            in_use = any(workspace.run_folders(other, candidate).model.exists() for other in others)
            if candidate not in models or not in_use:
                set_entry(models, candidate, override_list(list(overrides)))
                break
    return str(candidate)


def _stored(path: Path, workspace: Workspace) -> str:
    """Recordings inside the workspace move with it."""
    whole = (
        path.absolute() if has_magic(str(path)) and not path.exists() else path.parent.resolve() / path.name
    )
    return (whole.relative_to(workspace.root) if whole.is_relative_to(workspace.root) else whole).as_posix()


def _name_from(wet: Path) -> str:
    for piece in reversed([*wet.absolute().parent.parts[1:], wet.name if wet.is_dir() else wet.stem]):
        if re.search(r"[^\W_]", word := _ROLE.sub("", piece)):
            return make_name(word, "capture")
    return "capture"


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    folded = {key.casefold() for key in taken}
    return next(candidate for candidate in _numbered(name) if candidate.casefold() not in folded)


def _numbered(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name[:55]}_{number}" for number in count(2))
