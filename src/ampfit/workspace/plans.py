"""The files that `configure` writes: all that decides one stage's outputs, and nothing else.

A stage runs again when the bytes of its plan change. `revisions` stands for the code.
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
from ampfit.workspace.fingerprints import value_fingerprint
from ampfit.workspace.layout import Workspace
from ampfit.workspace.tasks import DEVICE, LISTINGS, SONGS, Listing


class Plan(Settings):
    revisions: dict[str, int]


class CapturePlan(Plan):
    capture: str


class ModelPlan(CapturePlan):
    name: str


class IngestPlan(CapturePlan):
    listing: str
    signals: dict[str, Any]
    ingest: IngestSettings
    files: dict[str, str]


class AlignPlan(CapturePlan):
    align: AlignSettings


class SeparatePlan(CapturePlan):
    separator: str | None
    files: dict[str, str]


class SplitPlan(CapturePlan):
    split: SplitSettings


class TrainPlan(ModelPlan):
    model: dict[str, Any]
    recipe: Recipe
    files: dict[str, str]

    def key(self, data_hash: str) -> str:
        """Equal only for runs that end with the same weights."""
        return value_fingerprint([self.model_dump(mode="json", exclude={"capture", "name"}), data_hash])


class ExportPlan(ModelPlan):
    export: ExportSettings
    gear: GearSettings


class ReportPlan(CapturePlan):
    models: tuple[str, ...]
    gear: GearSettings
    simulated: bool
    listening: str


class SurveyPlan(Plan):
    captures: tuple[str, ...]
    models: tuple[str, ...]
    survey: SurveySettings


class ArchivePlan(Plan):
    files: dict[str, str]


class RunContext(Settings):
    """Logged with a run, but no stage depends on it: a change here repeats nothing."""

    runtime: Runtime
    overrides: tuple[str, ...]
    capture: CaptureSettings


P = TypeVar("P", bound=Settings)


def write_plan(path: Path, plan: Settings) -> None:
    text = yaml.safe_dump(plan.model_dump(mode="json"), sort_keys=False, allow_unicode=True)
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


def listing_of(workspace: Workspace, capture: str) -> Listing:
    """Only a data set has a plan to separate it."""
    return LISTINGS[SONGS if workspace.plan("separate", capture).exists() else DEVICE]
