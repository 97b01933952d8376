"""A task says what is learnt from what: a device from a capture, or notes or a stem from songs.

The workspace's stages and sweeps know tasks only through this class.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from ampfit.config.base import Settings
from ampfit.config.capture import IngestSettings, SplitSettings
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.project import CaptureSettings
from ampfit.config.training import Recipe
from ampfit.evaluation.ranking import Row
from ampfit.folders import DataFolders, RunFolders
from ampfit.progress import OnProgress
from ampfit.tracking.info import RunInfo
from ampfit.training.job import CurvePoint, Job


@dataclass(frozen=True)
class FinishedRun:
    """`folders` holds its files. `published` is where people find them, which differs for the graph's."""

    info: RunInfo
    curve: tuple[CurvePoint, ...]
    metrics: dict[str, float]
    folders: RunFolders
    published: RunFolders
    untested: str = ""  # advice on the knobs that no take moves together

    @property
    def row(self) -> Row:
        return replace(self.info.row(self.metrics), untested=self.untested)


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
    def metrics(self) -> Mapping[str, float]: ...
    @property
    def backend(self) -> str: ...
    @property
    def used(self) -> Mapping[str, object]: ...


S = TypeVar("S", bound=Settings)  # what params.yaml says of where the data comes from
D = TypeVar("D", bound=Data)  # that data, ready to train on
M = TypeVar("M", bound=Settings)  # a model's settings


class Task(ABC, Generic[S, D, M]):
    """Paths in settings count from `home`. Bad input raises an AmpfitError."""

    name: ClassVar[str]
    listing: ClassVar[str]  # which of the workspace's LISTINGS holds its data and models
    signals: type[S]
    families: Mapping[str, type[M]]
    sections: ClassVar[tuple[str, ...]]  # those of CaptureSettings that it reads
    recipe_sections: ClassVar[tuple[str, ...]]
    objective: ClassVar[str]  # the validation metric that ranks, lowest first
    curve: ClassVar[str]  # the validation metric that training follows
    headline: ClassVar[tuple[str, ...]]  # the metrics that `dvc metrics show` has room for
    # Keys of `training` that it ignores. Its plans hold these values, so that changing one retrains nothing.
    unused_training: ClassVar[Mapping[str, float]] = {}
    revisions: ClassVar[Mapping[str, int]]  # by stage. Raise one when that stage's numbers change

    @abstractmethod
    def places(self, signals: S, home: Path) -> Sequence[str]:
        """The files, folders and globs that the data comes from, as typed."""

    @abstractmethod
    def files(self, signals: S, home: Path) -> dict[str, Path]:
        """The files that are there now, under names that outlast a move."""

    @abstractmethod
    def is_simulated(self, signals: S) -> bool: ...

    @abstractmethod
    def ingest(
        self, name: str, signals: S, settings: IngestSettings, home: Path, out: Path, on_progress: OnProgress
    ) -> None: ...

    @abstractmethod
    def is_ingested(self, folder: Path) -> bool:
        """Whether what `ingest` wrote there is whole."""

    @abstractmethod
    def split(self, name: str, settings: SplitSettings, out: DataFolders, on_progress: OnProgress) -> D: ...

    @abstractmethod
    def load(self, folders: DataFolders, data_hash: str) -> D:
        """What the data stages left."""

    @abstractmethod
    def prepare(self, signals: S, settings: CaptureSettings, home: Path, folders: DataFolders | None) -> D:
        """What they would leave, in memory. `folders`, if given, is ingested with these very settings."""

    @abstractmethod
    def model_files(self, model: M, warm_start: str | None, home: Path) -> dict[str, Path]:
        """Refuse a model that could not be used once trained. Returns the files that decide it."""

    @abstractmethod
    def model_revisions(self, model: M, recipe: Recipe) -> dict[str, int]:
        """Of all the code that decides its weights."""

    def model_for(self, model: M, signals: S) -> M:
        """The model, with what it takes from the data's own settings."""
        return model

    @abstractmethod
    def why_untrainable(self, data: D, model: M, home: Path) -> str:
        """What the data lacks that this model needs. Empty if it lacks nothing."""

    @abstractmethod
    def train(self, data: D, model: M, recipe: Recipe, job: Job, folder: Path) -> Training: ...

    @abstractmethod
    def evaluate(
        self, data: D, folders: RunFolders, run: Mapping[str, Any], on_progress: OnProgress
    ) -> dict[str, float]:
        """Write evidence and details into the results, and return the metrics. `run` is run.json."""

    @abstractmethod
    def speed(self, folders: RunFolders) -> dict[str, float]:
        """The metrics that need a quiet machine."""

    @abstractmethod
    def score(self, metrics: Mapping[str, float]) -> str:
        """The test result in a few words."""

    def export(
        self,
        data: D,
        run: FinishedRun,
        gear: GearSettings,
        settings: ExportSettings,
        home: Path,
        on_progress: OnProgress,
    ) -> None:
        """Write the files for players, if the task has any."""

    @abstractmethod
    def exported(self, run: FinishedRun) -> Iterator[tuple[str, Path]]:
        """Each file to use, after what it is for. Any further lines of that say what it needs."""

    @abstractmethod
    def write_artifacts(self, run: FinishedRun, folder: Path) -> None:
        """What MLflow shows of the results."""

    @abstractmethod
    def report(
        self, data: D, runs: Sequence[FinishedRun], gear: GearSettings, simulated: bool, home: Path, out: Path
    ) -> None:
        """Write index.html."""
