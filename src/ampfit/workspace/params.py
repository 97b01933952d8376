"""params.yaml, read and checked."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ampfit.config.base import merged, parse
from ampfit.config.keys import dotted_keys, suggestion
from ampfit.config.names import check_name
from ampfit.config.overrides import PRESET_GROUPS, PRESET_KEY, from_mapping
from ampfit.config.project import CaptureSettings, SharedSettings
from ampfit.config.yaml_text import read_yaml
from ampfit.errors import ConfigError
from ampfit.folders import TEMPLATE
from ampfit.workspace.tasks import DEVICE, LISTINGS

FORMAT_VERSION = 2


@dataclass(frozen=True)
class CaptureEntry:
    """A capture or a data set."""

    signals: Any  # its task's; a device's are `Signals`
    sections: dict[str, Any]  # its own ingest, align, split and gear keys
    listing: str = DEVICE

    def settings(self, shared: CaptureSettings, where: str) -> CaptureSettings:
        """A section that its task does not read stays at its defaults, and so repeats no stage."""
        values = shared.model_dump(mode="json", include=set(LISTINGS[self.listing].task.sections))
        return parse(CaptureSettings, merged(values, self.sections), where)


@dataclass(frozen=True)
class Params:
    data: dict[str, CaptureEntry] = field(default_factory=dict)  # of every listing
    recipes: dict[str, dict[str, tuple[str, ...]]] = field(default_factory=dict)  # each listing's models
    presets: dict[str, str] = field(default_factory=dict)  # `training: quick` picks a preset for every run
    sections: dict[str, Any] = field(default_factory=dict)

    def data_of(self, listing: str) -> dict[str, CaptureEntry]:
        return {name: entry for name, entry in self.data.items() if entry.listing == listing}

    @property
    def captures(self) -> dict[str, CaptureEntry]:
        return self.data_of(DEVICE)

    @property
    def models(self) -> dict[str, tuple[str, ...]]:
        return self.recipes.get(DEVICE, {})


def read_params(path: Path) -> Params:
    values = _mapping(read_yaml(path), f"{path.name}")
    version = values.pop("format_version", FORMAT_VERSION)
    if not str(version).isdecimal():
        raise ConfigError(
            f"{path.name}: format_version is {version!r}, but must be a whole number. "
            f"Write `format_version: {FORMAT_VERSION}`."
        )
    if int(version) > FORMAT_VERSION:
        raise ConfigError(
            f"{path.name}: format_version {version} is newer than this ampfit reads. Upgrade ampfit."
        )
    data: dict[str, CaptureEntry] = {}
    recipes = {}
    for kind, listing in LISTINGS.items():
        for name, entry in _named(values.pop(listing.data, None), listing.data, listing.noun).items():
            if twin := next((other for other in data if other.casefold() == name.casefold()), None):
                raise ConfigError(
                    f"{path.name}: the {listing.noun} '{name}' would share its folders with '{twin}'. "
                    "Rename one."
                )
            data[name] = _entry(name, entry, kind)
        models = _named(values.pop(listing.models, None), listing.models, "model")
        recipes[kind] = {name: overrides_of(name, entry) for name, entry in models.items()}
    chosen = [group for group in PRESET_GROUPS if group != "model" and isinstance(values.get(group), str)]
    presets = {group: values.pop(group) for group in chosen}
    sections = {name: value for name, value in values.items() if value is not None}
    for name in sections.keys() - SharedSettings.model_fields.keys():
        known = [
            *(key for listing in LISTINGS.values() for key in (listing.data, listing.models)),
            "experiment",
            *dotted_keys(SharedSettings),
        ]
        raise ConfigError(f"{path.name}: unknown key '{name}'. {suggestion(name, known)}")
    parse(SharedSettings, sections, path.name)
    return Params(
        data=data,
        recipes=recipes,
        presets=presets,
        sections=sections,
    )


def check_known(name: str, known: Iterable[str], what: str) -> None:
    if name not in (names := list(known)):
        raise ConfigError(f"There is no {what} called '{name}'. There are: {', '.join(names) or 'none'}.")


def _mapping(value: object, where: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, dict):
        raise ConfigError(f"{where} must hold `name: value` lines.")
    return {str(key): item for key, item in (value or {}).items()}


def _named(value: object, key: str, what: str) -> dict[str, Any]:
    entries = _mapping(value, f"params.yaml: '{key}'")
    seen: dict[str, str] = {}
    for name in entries:
        check_name(name, what)
        if (twin := seen.setdefault(name.casefold(), name)) != name:
            raise ConfigError(
                f"params.yaml: the {what}s '{twin}' and '{name}' differ only in case. Rename one."
            )
    return entries


def _entry(name: str, entry: object, listing: str) -> CaptureEntry:
    where = f"params.yaml, {LISTINGS[listing].noun} '{name}'"
    values = _mapping(entry, where)
    sections = {key: values.pop(key) or {} for key in LISTINGS[listing].task.sections if key in values}
    parse(CaptureSettings, sections, where)
    return CaptureEntry(parse(LISTINGS[listing].task.signals, values, where), sections, listing)


def overrides_of(name: str, entry: object) -> tuple[str, ...]:
    """A model in params.yaml is a list of overrides, or the same as a mapping."""
    if isinstance(entry, dict):
        overrides = tuple(from_mapping(entry))
        # `lstm: {model: {hidden: 8}}` can only mean the preset that it is named after.
        is_unnamed = isinstance(entry.get("model"), dict) and PRESET_KEY not in entry["model"]
        is_preset = (TEMPLATE / "conf" / "model" / f"{name}.yaml").exists()
        return (f"model={name}", *overrides) if is_unnamed and is_preset else overrides
    if not isinstance(entry, list) or not all(isinstance(item, str) for item in entry):
        raise ConfigError(
            f"params.yaml, model '{name}': must be a list of overrides, as in `{name}: [model=lstm, "
            f"model.hidden=32]`, or a mapping, as in `{name}: {{model: {{preset: lstm, hidden: 32}}}}`."
        )
    return tuple(entry)
