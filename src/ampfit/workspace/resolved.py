"""The files that `configure` writes: all that decides one stage's outputs, and nothing else."""

from pathlib import Path
from typing import TypeVar

import yaml

from ampfit.config.base import Settings, parse
from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.project import CaptureSettings, Signals
from ampfit.config.runtime import Runtime
from ampfit.config.survey import SurveySettings
from ampfit.config.training import Recipe
from ampfit.errors import ConfigError
from ampfit.files import write_text
from ampfit.models.families import ModelSettings


class IngestPlan(Settings):
    capture: str
    signals: Signals
    ingest: IngestSettings
    files: dict[str, str]
    code: str


class AlignPlan(Settings):
    capture: str
    align: AlignSettings
    code: str


class SplitPlan(Settings):
    capture: str
    split: SplitSettings
    code: str


class TrainPlan(Settings):
    capture: str
    name: str
    model: ModelSettings
    recipe: Recipe
    files: dict[str, str]
    code: str


class Circumstances(Settings):
    """Logged with a run, but no stage depends on it: a change here repeats nothing."""

    runtime: Runtime
    overrides: tuple[str, ...]
    capture: CaptureSettings


class EvaluatePlan(Settings):
    capture: str
    name: str
    code: str


class ExportPlan(Settings):
    capture: str
    name: str
    export: ExportSettings
    gear: GearSettings
    code: str


class ReportPlan(Settings):
    capture: str
    models: tuple[str, ...]
    gear: GearSettings
    simulated: bool
    listening: str
    code: str


class SurveyPlan(Settings):
    captures: tuple[str, ...]
    models: tuple[str, ...]
    survey: SurveySettings
    code: str


Plan = TypeVar("Plan", bound=Settings)


def write_plan(path: Path, plan: Settings) -> None:
    text = yaml.safe_dump(plan.model_dump(mode="json"), sort_keys=False, allow_unicode=True)
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        write_text(path, text)


def read_plan(path: Path, kind: type[Plan]) -> Plan:
    if not path.is_file():
        raise ConfigError(f"{path} has not been made yet. Run `dvc repro`.")
    return parse(kind, yaml.safe_load(path.read_text(encoding="utf-8")), str(path))
