"""What the graph asks of a source of data and of a task, and their tables.

A stage with nothing to do imports only this.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    from ampfit.config.base import Settings
    from ampfit.config.capture import IngestSettings, SplitSettings
    from ampfit.config.export import ExportSettings, GearSettings
    from ampfit.config.project import CaptureSettings
    from ampfit.config.training import Recipe
    from ampfit.evaluation.ranking import Row
    from ampfit.tracking.info import RunInfo
    from ampfit.training.job import CurvePoint, Job


@dataclass(frozen=True)
class Listing:
    """A source in params.yaml and dvc.yaml: each of its `models` is trained on each of its `data`."""

    module: str  # which holds `SOURCE`
    data: str
    models: str
    noun: str  # for one entry of `data`
    first_model: str  # advice
    stages: tuple[str, ...]
    suffix: str = ""  # of those stages' names in dvc.yaml


EVERY_FILE = "/**"  # after a folder that is a place of data, for its files at any depth
TABLE = "settings"  # among the files of a capture with knobs, the one that is no recording
DEVICE, SONGS = "device", "songs"
RUN_FORMAT = "ampfit-run", 2  # of run.json. Version 1 has fewer keys in `info`
SOURCES = {
    DEVICE: Listing(
        "ampfit.tasks.device.task",
        "captures",
        "models",
        "capture",
        "Add one there, or run `ampfit fit DRY WET`.",
        ("ingest", "align", "split", "train", "evaluate", "export", "report"),
    ),
    SONGS: Listing(
        "ampfit.tasks.songs.source",
        "datasets",
        "song_models",
        "data set",
        "Add `song_models: {harmonic: [model=harmonic]}`.",
        ("ingest", "separate", "split", "train", "evaluate", "report"),
        "_songs",
    ),
}
# Each task's module, which holds `TASK`.
TASKS = {
    DEVICE: "ampfit.tasks.device.task",
    "transcription": "ampfit.tasks.songs.transcription",
    "separation": "ampfit.tasks.songs.separation",
}


def get_source(name: str) -> Source[Any, Any]:
    source: Source[Any, Any] = import_module(SOURCES[name].module).SOURCE
    return source


def get_task(name: str) -> Task[Any, Any]:
    task: Task[Any, Any] = import_module(TASKS[name]).TASK
    return task


def task_for(family: str) -> Task[Any, Any]:
    """A model's family says what it is for. One that no task knows is left for the device to refuse."""
    return next((task for task in map(get_task, TASKS) if family in task.families), get_task(DEVICE))


@dataclass(frozen=True)
class DataFolders:
    """The outputs of the data stages for one capture or data set. `baseline` is a file."""

    ingest: Path
    align: Path
    separate: Path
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

    @property
    def row(self) -> Row:
        return self.info.row(self.metrics)


class Data(Protocol):
    """Split three ways."""

    @property
    def data_hash(self) -> str:
        """Equal only for the same data, split the same way."""

    @property
    def seconds(self) -> dict[str, float]:
        """Of each part."""


class Training(Protocol):
    """How a training went. A model that was not trained has no `backend`."""

    @property
    def curve(self) -> Sequence[CurvePoint]: ...
    @property
    def steps(self) -> int: ...
    @property
    def seconds(self) -> float: ...
    @property
    def backend(self) -> str: ...
    @property
    def used(self) -> Mapping[str, object]: ...


S = TypeVar("S", bound="Settings")
M = TypeVar("M", bound="Settings")
D = TypeVar("D", bound=Data)
D_contra = TypeVar("D_contra", bound=Data, contravariant=True)


class Source(Protocol[S, D]):
    """`S` is what params.yaml says of where the data comes from, and `D` that data, ready to train on.

    Stages print what they did, under `name`. Bad input raises an AmpfitError. A stage that only one source
    has, such as `align`, is no part of this.
    """

    signals: type[S]
    sections: tuple[str, ...]  # those of CaptureSettings that it reads
    is_collection: bool  # of files that come and go. Otherwise each may be the only record of something

    @property
    def revisions(self) -> Mapping[str, int]:
        """By stage. Raise one when that stage's numbers change."""

    def places(self, signals: S, home: Path) -> Sequence[str]:
        """The files, folders and globs that the data comes from, as typed."""

    def files(self, signals: S, home: Path) -> dict[str, Path]:
        """The files that are there now, under names that outlast a move."""

    def is_simulated(self, signals: S) -> bool: ...

    def ingest(
        self, name: str, signals: S, settings: IngestSettings, home: Path, out: DataFolders
    ) -> None: ...

    def split(self, name: str, settings: SplitSettings, out: DataFolders) -> D: ...

    def load(self, folders: DataFolders, data_hash: str) -> D:
        """What the data stages left."""

    def prepare(self, signals: S, settings: CaptureSettings, home: Path, folders: DataFolders | None) -> D:
        """What they would leave, in memory. `folders`, if given, is ingested with these very settings."""

    def is_ingested(self, folders: DataFolders) -> bool:
        """Whether the first stage's output is there, and whole."""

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


class Task(Protocol[M, D_contra]):
    """What is learnt from a source's data. `M` is a model's settings."""

    name: str
    source: str
    recipe_sections: tuple[str, ...]  # those that it reads
    objective: str  # the validation metric that ranks, lowest first
    curve: str  # the validation metric that training follows
    headline: tuple[str, ...]  # the metrics that `dvc metrics show` has room for
    revisions: Mapping[str, int]

    @property
    def families(self) -> Mapping[str, type[M]]: ...

    def model_files(self, model: M, warm_start: str | None, home: Path) -> dict[str, Path]:
        """Refuse a model that could not be used once trained. Returns the files that decide it."""

    def model_revisions(self, model: M, recipe: Recipe) -> dict[str, int]:
        """Of all the code that decides its weights."""

    def suited(self, model: M, signals: Any) -> M:
        """The model, with what it takes from the data's own settings."""

    def misfit(self, data: D_contra, model: M, home: Path) -> str:
        """Why the data lacks what this model needs, if it does."""

    def train(self, data: D_contra, model: M, recipe: Recipe, job: Job, folder: Path) -> Training: ...

    def evaluate(self, data: D_contra, folders: RunFolders) -> dict[str, float]:
        """Write evidence and details into the results, and return the metrics."""

    def speed(self, folders: RunFolders) -> dict[str, float]:
        """The metrics that need a quiet machine."""

    def score(self, metrics: Mapping[str, float]) -> str:
        """The test result in a few words."""

    def export(
        self, data: D_contra, run: FinishedRun, gear: GearSettings, settings: ExportSettings
    ) -> None: ...

    def exported(self, run: FinishedRun) -> Iterator[tuple[str, Path]]:
        """Each file to use, after what it is for. Any further lines of that say what it needs."""

    def write_artifacts(self, run: FinishedRun, folder: Path) -> None:
        """What MLflow shows of the results."""
