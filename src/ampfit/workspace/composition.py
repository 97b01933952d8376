"""Hydra composes a run from the schema, params.yaml, conf/ and overrides; the schema then checks it."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ampfit.config.base import Settings, known_keys, parse, suggestion
from ampfit.config.project import CaptureSettings, SharedSettings, section_values
from ampfit.errors import ConfigError
from ampfit.models.families import FAMILIES, ModelSettings
from ampfit.workspace.params import Params, merged


class Config(SharedSettings):
    """What Hydra composes."""

    model: ModelSettings
    fit_models: tuple[str, ...] = ()  # an experiment's presets, for `ampfit fit` without `model=`
    capture: str | None = None  # sweeps only; None is every capture
    sweep: str | None = None


class Composer:
    def __init__(self, conf: Path, params: Params) -> None:
        self._conf, self._params = conf, params

    def register(self) -> None:
        """Give Hydra the two entries of conf/config.yaml that are not files, and each family's defaults."""
        store = ConfigStore.instance()
        defaults = SharedSettings().model_dump(mode="json")
        store.store("schema", {**defaults, "fit_models": [], "capture": None, "sweep": None})
        store.store("params", _literal(self._params.sections))
        for family in FAMILIES.values():
            values = family.settings.model_construct().model_dump(mode="json")
            store.store(f"family_{values['family']}", values, group="model")

    def with_presets(self, overrides: Sequence[str]) -> list[str]:
        """`overrides`, after the presets that params.yaml picks and they do not."""
        chosen = {key_of(override) for override in overrides}
        presets = self._params.presets.items()
        return [*(f"{group}={name}" for group, name in presets if group not in chosen), *overrides]

    def compose(self, overrides: Sequence[str], where: str) -> Config:
        return checked(self._compose(overrides, where), where)

    def model_preset(self, overrides: Sequence[str], where: str) -> str:
        return str(self._compose(overrides, where, with_hydra=True).hydra.runtime.choices.model)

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
    def shared(self) -> Config:
        """What params.yaml alone gives."""
        return self.compose([], "params.yaml")

    def _compose(self, overrides: Sequence[str], where: str, with_hydra: bool = False) -> DictConfig:
        for override in overrides:
            if parse_override(override).is_sweep_override():
                raise ConfigError(f"{where}: '{override}' lists several values. Use `ampfit sweep` for that.")
        self.register()
        try:
            with _hydra_at(self._conf):
                return compose("config", self.with_presets(overrides), return_hydra_config=with_hydra)
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
            raise ConfigError(f"{where}: {_explain(error)}") from None


@contextmanager
def _hydra_at(conf: Path) -> Iterator[None]:
    """Inside a Hydra job, the job's own instance is set aside and then put back."""
    running = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(conf), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = running


def checked(composed: DictConfig, where: str) -> Config:
    try:
        return parse(Config, OmegaConf.to_container(composed, resolve=True), where)
    except OmegaConfBaseException as error:
        raise ConfigError(f"{where}: {_explain(error)}") from None


def parse_override(override: str) -> Override:
    try:
        return OverridesParser.create().parse_override(override)
    except HydraException:
        raise ConfigError(
            f"'{override}' is not an override. Write key=value, as in training.steps=500, "
            "and quote a value that holds brackets or accents: \"gear.make='Señor (1974)'\"."
        ) from None


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def with_changes(settings: CaptureSettings, changes: dict[str, Any]) -> CaptureSettings:
    return parse(CaptureSettings, merged(section_values(settings, CaptureSettings), changes), "overrides")


def _literal(value: Any) -> Any:
    """What users type in params.yaml is text: `${` starts no interpolation."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _explain(error: Exception) -> str:
    message = str(error)
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        options = ", ".join(option for option in error.options if not option.startswith("family_"))
        return f"there is no {group} preset called '{name}'. Choose from: {options}."
    if unknown := re.match(r"Could not override '([^']+)'", message):
        key = unknown.group(1)
        leaf = key.rpartition(".")[2]
        if key.startswith("model.") and leaf in known_keys(Settings):
            return f"the chosen model has no setting '{leaf}'. Choose one that has, with model=."
        return f"unknown key '{key}'. {suggestion(key, _dotted_keys(key))}"
    return f"{' '.join(message.split())[:300].rstrip('.')}. Check the overrides and the files in conf/."


def _dotted_keys(key: str) -> list[str]:
    shared = SharedSettings().model_dump()
    keys = [
        f"{name}.{leaf}" for name, section in shared.items() if isinstance(section, dict) for leaf in section
    ]
    keys += [f"model.{leaf}" for family in FAMILIES.values() for leaf in family.settings.model_fields]
    return [candidate for candidate in ["model", "experiment", *shared, *keys] if candidate != key]
