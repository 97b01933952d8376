"""Hydra composes a run from the schema, params.yaml, conf/ and overrides; the schema then checks it."""

import re
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from hydra import compose, version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import SerializeAsAny, field_validator
from yaml import YAMLError

from ampfit.config.base import Settings, merged, parse
from ampfit.config.keys import dotted_keys, meant_keys, suggestion
from ampfit.config.overrides import as_typed, key_of, literal, parse_override
from ampfit.config.project import CaptureSettings, SharedSettings, section_values
from ampfit.config.yaml_text import check_yaml_limits
from ampfit.errors import ConfigError
from ampfit.folders import TEMPLATE
from ampfit.models.family import FamilySettings
from ampfit.models.table import FAMILIES

_UNKNOWN_KEY = re.compile(r"Could not override '([^']+)'")
_HYDRA = threading.RLock()  # it keeps its state in singletons


class Config(SharedSettings):
    """What Hydra composes, for a device."""

    families: ClassVar[Mapping[str, type[Settings]]] = {
        name: each.settings for name, each in FAMILIES.items()
    }

    model: SerializeAsAny[FamilySettings]
    fit_models: tuple[str, ...] = ()  # an experiment's presets, for a fit without `model=`
    capture: str | None = None  # sweeps only; None is every capture
    sweep: str | None = None

    @field_validator("model", mode="before")
    @classmethod
    def _of_its_family(cls, value: object) -> Settings:
        name = value.get("family") if isinstance(value, dict) else None
        if not isinstance(name, str) or name not in cls.families:
            raise ValueError(f"its family is {name!r:.40}, but must be one of {', '.join(cls.families)}")
        return cls.families[name].model_validate(value)


C = TypeVar("C", bound=Config)


@dataclass(frozen=True)
class Sources:
    """Where Hydra looks: its --config-path, --config-name and --config-dir."""

    folder: Path
    name: str = "config"
    extra: Path | None = None


class Composer(Generic[C]):
    """`sections` and `presets` are what params.yaml sets for every run."""

    def __init__(
        self,
        kind: type[C],
        conf: Path | Sources,
        sections: Mapping[str, Any] | None = None,
        presets: Mapping[str, str] | None = None,
    ) -> None:
        self._kind, self._sections, self._presets = kind, dict(sections or {}), dict(presets or {})
        self._sources = conf if isinstance(conf, Sources) else Sources(conf)
        for folder in filter(None, (self._sources.folder, self._sources.extra)):
            for file in folder.rglob("*.yaml"):
                check_yaml_limits(file)

    def register(self) -> None:
        """Give Hydra the two entries of conf/config.yaml that are not files, and each family's defaults."""
        store = ConfigStore.instance()
        defaults = SharedSettings().model_dump(mode="json")
        job = {"hydra": {"job": {"name": "train"}}}
        store.store("schema", {**defaults, "fit_models": [], "capture": None, "sweep": None, **job})
        store.store("params", literal(self._sections))
        for name, settings in self._kind.families.items():
            store.store(f"family_{name}", settings.model_construct().model_dump(mode="json"), group="model")

    def with_presets(self, overrides: Sequence[str]) -> list[str]:
        """`overrides`, after the presets that params.yaml picks and they do not."""
        chosen = {key_of(override) for override in overrides}
        return [
            *(f"{group}={name}" for group, name in self._presets.items() if group not in chosen),
            *overrides,
        ]

    def compose(self, overrides: Sequence[str], where: str) -> C:
        return self.checked(self._compose(overrides, where), where)

    def checked(self, composed: DictConfig, where: str) -> C:
        try:
            return parse(self._kind, OmegaConf.to_container(composed, resolve=True), where)
        except OmegaConfBaseException as error:
            raise ConfigError(f"{where}: {_explain(error, self._kind)}") from None

    def model_preset(self, overrides: Sequence[str], where: str) -> str:
        return str(self._compose(overrides, where, with_hydra=True).hydra.runtime.choices.model)

    def check_usage(self, overrides: Sequence[str]) -> None:
        """Hydra's own --cfg and --info answer a mistake with a traceback."""
        self._compose(overrides, "overrides")

    def changes(self, config: Config, overrides: Sequence[str], sections: Collection[str]) -> dict[str, Any]:
        """The keys of `sections` that `overrides` set, directly or through a preset."""
        before, after = (c.model_dump(mode="json", include=set(sections)) for c in (self.shared, config))
        typed = {key_of(override) for override in overrides}
        changes = {
            section: {k: v for k, v in values.items() if v != before[section][k] or f"{section}.{k}" in typed}
            for section, values in after.items()
        }
        return {section: values for section, values in changes.items() if values}

    def capture_changes(self, config: Config, overrides: Sequence[str]) -> dict[str, Any]:
        return self.changes(config, overrides, CaptureSettings.model_fields)

    @cached_property
    def shared(self) -> C:
        """What params.yaml alone gives."""
        return self.compose([], "params.yaml")

    def _compose(self, overrides: Sequence[str], where: str, with_hydra: bool = False) -> DictConfig:
        overrides = list(map(as_typed, overrides))
        for override in overrides:
            if parse_override(override).is_sweep_override():
                raise ConfigError(f"{where}: '{override}' lists several values. Use `ampfit sweep` for that.")
        try:
            with _hydra_at(self._sources):
                self.register()
                return compose(self._sources.name, self.with_presets(overrides), with_hydra)
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError, RecursionError) as error:
            key = unknown[1] if (unknown := _UNKNOWN_KEY.match(str(error))) else ""
            refusal = ConfigError(f"{where}: {_explain(error, self._kind)}")
        # Hydra wants a + before a key that is the user's to choose, such as a custom model's.
        added = [f"+{item}" if item.startswith(f"{key}=") else item for item in overrides]
        if "." in key and added != list(overrides):
            with suppress(ConfigError):
                self.checked(self._compose(added, where), where)
                return self._compose(added, where, with_hydra)
        others = [item for item in overrides if key_of(item) != key]
        if others != overrides:
            composed = OmegaConf.to_container(self._compose(others, where))
            raise ConfigError(f"{where}: {_unknown_key(key, composed, self._kind)}")
        raise refusal


@contextmanager
def _hydra_at(sources: Sources) -> Iterator[None]:
    """A Hydra of our own. That of a running job, or of the caller's program, is put back afterwards."""
    search_path = create_config_search_path(str(sources.folder))
    if sources.extra:
        search_path.prepend("command-line", f"file://{sources.extra}", SearchPathQuery(provider="schema"))
    with _HYDRA:
        store, base = ConfigStore.instance(), version.VersionBase.instance()
        before = GlobalHydra.instance().hydra, store.repo, base.version_base
        GlobalHydra.instance().clear()
        store.repo = {name: copy(entry) for name, entry in store.repo.items()}
        try:
            version.setbase("1.3")
            Hydra.create_main_hydra2("train", search_path)
            yield
        finally:
            GlobalHydra.instance().hydra, store.repo, base.version_base = before


def listed_overrides(overrides: Iterable[str] | None) -> list[str]:
    listed = list(overrides or ())
    if isinstance(overrides, str | Mapping) or not all(isinstance(each, str) for each in listed):
        raise ConfigError(f"overrides is {overrides!r:.60}. Pass a list such as ['model=lstm'].")
    return listed


def model_overrides(overrides: Sequence[str]) -> list[str]:
    """Without the keys that are stored on the capture, or for the whole workspace."""
    elsewhere = {*CaptureSettings.model_fields, "survey"}
    return [item for item in overrides if key_of(item).partition(".")[0] not in elsewhere]


def with_changes(settings: CaptureSettings, changes: dict[str, Any]) -> CaptureSettings:
    return parse(CaptureSettings, merged(section_values(settings, CaptureSettings), changes), "overrides")


def _explain(error: Exception, kind: type[Config]) -> str:
    message = str(error)
    if kind is Config and "model/family_" in message:  # the library knows only the families for devices
        return "that model is for songs, which are trained in a workspace. See `ampfit init --songs`."
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if (TEMPLATE / "conf" / group / f"{name}.yaml").exists():
            return f"this workspace's conf/ lacks the {group} preset '{name}'. `ampfit upgrade` adds it."
        options = ", ".join(option for option in error.options if not option.startswith("family_"))
        return f"there is no {group} preset called '{name}'. Choose from: {options}."
    if isinstance(error, MissingConfigException) and message.startswith("Cannot find primary"):
        return f"there is no config called '{error.missing_cfg_file}'. Check --config-name and --config-dir."
    if unknown := _UNKNOWN_KEY.match(message):
        return _unknown_key(unknown[1], None, kind)
    return f"{' '.join(message.split())[:300].rstrip('.')}. Check the overrides and the files in conf/."


def _unknown_key(key: str, composed: Any, kind: type[Config]) -> str:
    """`composed` is what the other overrides give. It says which model was chosen."""
    own, every = list(dotted_keys(kind, composed)), list(dotted_keys(kind))
    if composed and key in every and key not in own:
        parent, _, name = key.rpartition(".")
        if alike := [each for each in own if each.endswith(f".{name}") and parent == "model"]:
            return f"the chosen model has no setting '{name}'. Did you mean {' or '.join(map(repr, alike))}?"
        if parent != "model" and f"{parent}.family" in own:
            return f"{parent} has no setting '{name}'. Choose one that has, with model@{parent}=."
        return f"the chosen model has no setting '{name}'. Choose one that has, with model=."
    is_elsewhere = not meant_keys(key, own) and meant_keys(key, every)
    return f"unknown key '{key}'. {suggestion(key, ['experiment', *(every if is_elsewhere else own)])}"
