"""What the graph asks of a task, and the table of tasks. A stage with nothing to do imports only this."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    from ampfit.config.base import Settings
    from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings
    from ampfit.config.export import ExportSettings, GearSettings
    from ampfit.config.project import CaptureSettings
    from ampfit.config.survey import SurveySettings
    from ampfit.config.training import Recipe
    from ampfit.models.families import ModelSettings
    from ampfit.tracking.info import RunInfo
    from ampfit.training.job import CurvePoint, Job, Trained

DEVICE = "device"
# Each task's module, which holds `TASK`, and the section of params.yaml that lists its data.
TASKS = {DEVICE: ("ampfit.tasks.device.task", "captures")}


def get_task(name: str) -> Task[Any, Any]:
    task: Task[Any, Any] = import_module(TASKS[name][0]).TASK
    return task


@dataclass(frozen=True)
class DataFolders:
    """The outputs of the data stages for one capture. `baseline` is a file."""

    ingest: Path
    align: Path
    split: Path
    baseline: Path


@dataclass(frozen=True)
class RunFolders:
    """The outputs of one model on one capture."""

    model: Path
    training: Path
    results: Path
    exports: Path

    @staticmethod
    def inside(folder: Path) -> RunFolders:
        """A sweep keeps each run's outputs together, and so does earlier/."""
        return RunFolders(folder / "model", folder / "training", folder / "results", folder / "exports")


@dataclass(frozen=True)
class FinishedRun:
    info: RunInfo
    curve: tuple[CurvePoint, ...]
    metrics: dict[str, float]
    folders: RunFolders


class Data(Protocol):
    """Split three ways."""

    @property
    def data_hash(self) -> str:
        """Equal only for the same data, split the same way."""

    @property
    def seconds(self) -> dict[str, float]:
        """Of each part."""


S = TypeVar("S", bound="Settings")
D = TypeVar("D", bound=Data)


class Task(Protocol[S, D]):
    """`S` is what params.yaml says of where the data comes from, and `D` that data, ready to train on.

    Stages print what they did, under `name`. Bad input raises an AmpfitError.
    """

    signals: type[S]
    objective: str  # the validation metric that ranks, lowest first
    headline: tuple[str, ...]  # the metrics that `dvc metrics show` has room for
    revisions: Mapping[str, int]  # by stage. Raise one when that stage's numbers change

    def places(self, signals: S) -> Sequence[str]:
        """The files, folders and globs that the data comes from, as typed."""

    def files(self, signals: S, home: Path) -> dict[str, Path]:
        """The files that are there now, under names that outlast a move."""

    def is_simulated(self, signals: S) -> bool: ...

    def is_other_source(self, before: Mapping[str, str], after: Mapping[str, str]) -> bool:
        """Whether these fingerprints of `files` are of something else, and not more or less of the same."""

    def ingest(
        self, name: str, signals: S, settings: IngestSettings, home: Path, out: DataFolders
    ) -> None: ...

    def align(self, name: str, settings: AlignSettings, out: DataFolders) -> None: ...

    def split(self, name: str, settings: SplitSettings, out: DataFolders) -> D: ...

    def load(self, folders: DataFolders, data_hash: str) -> D:
        """What those three stages left."""

    def prepare(self, signals: S, settings: CaptureSettings, home: Path, folders: DataFolders | None) -> D:
        """What they would leave, in memory. `folders`, if given, is ingested with these very settings."""

    def is_ingested(self, folders: DataFolders) -> bool:
        """Whether the first stage's output is there, and whole."""

    def save_ingested(self, folders: DataFolders, target: Path) -> None:
        """Write the ingested data as ordinary files, which could be ingested again."""

    def train(self, data: D, model: ModelSettings, recipe: Recipe, job: Job, folder: Path) -> Trained: ...

    def evaluate(self, data: D, folders: RunFolders) -> dict[str, float]:
        """Write evidence and details into the results, and return the metrics."""

    def speed(self, folders: RunFolders) -> dict[str, float]:
        """The metrics that need a quiet machine."""

    def export(self, data: D, run: FinishedRun, gear: GearSettings, settings: ExportSettings) -> None: ...

    def exported(self, run: FinishedRun) -> Iterator[tuple[str, Path]]:
        """Each exported file, after what it is for. Any further lines of that say what it needs."""

    def write_artifacts(self, run: FinishedRun, folder: Path) -> None:
        """What MLflow shows of the results."""

    def report(
        self,
        data: D,
        runs: Sequence[FinishedRun],
        gear: GearSettings,
        simulated: bool,
        home: Path,
        folder: Path,
    ) -> None:
        """Write index.html."""

    def survey(
        self,
        entries: Iterator[tuple[D, Sequence[FinishedRun], bool]],
        settings: SurveySettings,
        root: Path,
        home: Path,
    ) -> None:
        """Build the listening test from each capture's data, its runs, and whether it is simulated."""
