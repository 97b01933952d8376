"""The files that `configure` writes: all that decides one stage's outputs, and nothing else.

DVC hashes their bytes. A key that a later release adds must be left out while it has its default, or every
workspace would run that stage again.
"""

from pathlib import Path
from typing import Any, TypeVar

import yaml

from ampfit.config.base import Settings, parse
from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.project import CaptureSettings
from ampfit.config.runtime import Runtime
from ampfit.config.survey import SurveySettings
from ampfit.config.training import Recipe
from ampfit.config.yaml_text import check_yaml_limits
from ampfit.errors import ConfigError
from ampfit.files import write_text
from ampfit.tasks.task import DEVICE, Source, Task, get_source, task_for
from ampfit.workspace.layout import Workspace


class IngestPlan(Settings):
    capture: str
    signals: dict[str, Any]
    ingest: IngestSettings
    files: dict[str, str]
    code: str
    source: str = DEVICE


class AlignPlan(Settings):
    capture: str
    align: AlignSettings
    code: str


class SeparatePlan(Settings):
    capture: str
    separator: str | None
    files: dict[str, str]
    code: str


class SplitPlan(Settings):
    capture: str
    split: SplitSettings
    code: str


class TrainPlan(Settings):
    capture: str
    name: str
    model: dict[str, Any]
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


PLANS: dict[str, type[Settings]] = {
    "ingest": IngestPlan,
    "align": AlignPlan,
    "separate": SeparatePlan,
    "split": SplitPlan,
    "train": TrainPlan,
    "evaluate": EvaluatePlan,
    "export": ExportPlan,
    "report": ReportPlan,
    "survey": SurveyPlan,
}
P = TypeVar("P", bound=Settings)


def write_plan(path: Path, plan: Settings) -> None:
    values = plan.model_dump(mode="json")
    if values.get("source") == DEVICE:
        del values["source"]
    text = yaml.safe_dump(values, sort_keys=False, allow_unicode=True)
    if not path.exists() or path.read_bytes() != text.encode():
        write_text(path, text)


def read_plan(path: Path, kind: type[P]) -> P:
    if not path.is_file():
        raise ConfigError(f"{path} has not been made yet. Run `dvc repro`.")
    check_yaml_limits(path)
    try:  # by the library that wrote it: to another, a fingerprint such as 12e34 is a number
        return parse(kind, yaml.safe_load(path.read_bytes()), str(path))
    except yaml.YAMLError:
        raise ConfigError(f"{path} is damaged. Run `dvc repro`.") from None


def source_of(workspace: Workspace, capture: str) -> Source[Any, Any]:
    path = workspace.resolved("ingest", capture)
    return get_source(read_plan(path, IngestPlan).source if path.exists() else DEVICE)


def task_of(workspace: Workspace, capture: str, model: str) -> Task[Any, Any]:
    return task_for(read_plan(workspace.resolved("train", capture, model), TrainPlan).model["family"])
