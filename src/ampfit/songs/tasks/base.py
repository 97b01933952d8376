"""What transcription and separation do alike."""

import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar

from threadpoolctl import threadpool_limits

from ampfit.config.capture import IngestSettings, SplitSettings
from ampfit.config.export import GearSettings
from ampfit.config.project import CaptureSettings
from ampfit.config.training import PLAIN_TRAINING, Recipe
from ampfit.errors import FormatError
from ampfit.files import read_document, write_document
from ampfit.folders import EVERY_FILE, DataFolders
from ampfit.progress import OnProgress, Progress
from ampfit.report.wording import duration
from ampfit.songs.datasets.ingest import ingest, read_index, source_files
from ampfit.songs.datasets.separate import separate_songs
from ampfit.songs.datasets.settings import (
    SHIPPED,
    DatasetSettings,
    PretrainedSeparatorSettings,
    PretrainedTranscriberSettings,
)
from ampfit.songs.datasets.split import INPUT_STEMS, Dataset, open_dataset, split_songs
from ampfit.songs.model import REVISION, save_song_model
from ampfit.songs.pretrained import load_named, weight_files
from ampfit.songs.report.page import SongRun, write_song_report
from ampfit.songs.results import SongScore, load_results
from ampfit.songs.settings import BASS, InputStem, MaskSettings
from ampfit.songs.song import Song, open_song
from ampfit.tables import one_line
from ampfit.task import FinishedRun, M, Task, Training
from ampfit.text import counted
from ampfit.training.job import CurvePoint, Job

PRETRAINED = PretrainedTranscriberSettings, PretrainedSeparatorSettings
SCORED_PARTS = ("validation", "test")
_TIMED_SECONDS = 0.3
_PARTS, _FORMAT = "parts.json", ("ampfit-song-parts", 1)
_MOST_LINES = 8


@dataclass(frozen=True)
class Untrained:
    used: Mapping[str, object] = field(default_factory=dict)
    curve: Sequence[CurvePoint] = ()
    metrics: Mapping[str, float] = field(default_factory=dict)
    backend: str = ""


class SongTask(Task[DatasetSettings, Dataset, M]):
    listing = "songs"
    signals = DatasetSettings
    sections = ("split",)
    recipe_sections = ("optimizer", "training")
    unused_training = PLAIN_TRAINING
    objective, curve = "validation_error", "validation_loss"
    revisions: ClassVar[Mapping[str, int]] = {
        **dict.fromkeys(("ingest", "split", "train", "evaluate", "report"), 1),
        "simulate": 2,
        "separate": REVISION,
    }

    def places(self, signals: DatasetSettings, home: Path) -> Sequence[str]:
        return [place + EVERY_FILE for place in signals.places]

    def files(self, signals: DatasetSettings, home: Path) -> dict[str, Path]:
        return source_files(signals, home)

    def is_simulated(self, signals: DatasetSettings) -> bool:
        return signals.kind in ("rendered", "composed")

    def ingest(
        self,
        name: str,
        signals: DatasetSettings,
        settings: IngestSettings,
        home: Path,
        out: Path,
        on_progress: OnProgress,
    ) -> None:
        index = ingest(name, signals, home, out, on_progress)
        takes = f" in {signals.takes} takes each" if signals.takes > 1 else ""
        songs = counted(len(index.songs) // signals.takes, "song")
        on_progress(Progress(name, f"{songs}{takes}, for the {signals.instrument.name}"))
        for line in index.findings(_MOST_LINES):
            on_progress(Progress("", f"  {one_line(line)}"))

    def separator(self, signals: DatasetSettings, home: Path) -> tuple[str | None, dict[str, Path]]:
        """The one to use, and the files that decide it. The shipped one knows only the bass."""
        weights = signals.separator
        if not weights or (weights == SHIPPED and signals.instrument.name != BASS.name):
            return None, {}
        return weights, weight_files(weights, home, separates=True)

    def separate(
        self, name: str, weights: str | None, home: Path, out: DataFolders, on_progress: OnProgress
    ) -> None:
        done = separate_songs(name, weights, home, out.ingest, out.separate, on_progress)
        score = "" if done.sdr_db is None else f", at {done.sdr_db:.1f} dB SDR"
        what = f"{counted(len(done.digests), 'song')} separated by {weights}{score}"
        on_progress(Progress(name, what if done.digests else "nothing is separated"))

    def split(self, name: str, settings: SplitSettings, out: DataFolders, on_progress: OnProgress) -> Dataset:
        parts = split_songs(read_index(out.ingest).songs, settings)
        write_document(out.split / _PARTS, *_FORMAT, {"parts": parts})
        data = open_dataset(out.ingest, out.separate, parts)
        train, validation, test = (
            f"{counted(len(parts[part]), 'song')} ({duration(seconds)})"
            for part, seconds in data.seconds.items()
        )
        on_progress(Progress(name, f"{train} to train on, {validation} to validate, {test} to test"))
        return data

    def load(self, folders: DataFolders, data_hash: str) -> Dataset:
        parts = read_document(folders.split / _PARTS, *_FORMAT)["parts"]
        return open_dataset(folders.ingest, folders.separate, parts)

    def prepare(
        self, signals: DatasetSettings, settings: CaptureSettings, home: Path, folders: DataFolders | None
    ) -> Dataset:
        assert folders  # songs have no `ingest` settings, so the graph's ingested songs always serve
        parts = split_songs(read_index(folders.ingest).songs, settings.split)
        return open_dataset(folders.ingest, folders.separate, parts)

    def is_ingested(self, folder: Path) -> bool:
        try:
            songs = (open_song(folder / entry.folder) for entry in read_index(folder).songs)
            return all(file.exists() for song in songs for file in (song.notes_file, *song.audio.values()))
        except FormatError:
            return False

    def report(
        self,
        data: Dataset,
        runs: Sequence[FinishedRun],
        gear: GearSettings,
        simulated: bool,
        home: Path,
        out: Path,
    ) -> None:
        own = [SongRun(run.row, run.curve, load_results(run.folders.results)) for run in runs]
        write_song_report(data, own, out)

    def model_files(self, model: Any, warm_start: str | None, home: Path) -> dict[str, Path]:
        if isinstance(model, PRETRAINED):
            return weight_files(model.weights, home, isinstance(model, PretrainedSeparatorSettings))
        return weight_files(warm_start, home, isinstance(model, MaskSettings)) if warm_start else {}

    def model_revisions(self, model: Any, recipe: Recipe) -> dict[str, int]:
        return {"train": self.revisions["train"], "songs": REVISION}

    def write_artifacts(self, run: FinishedRun, folder: Path) -> None:
        (folder / "audio").mkdir()
        for file in run.folders.results.glob("[!.]*.wav"):
            shutil.copyfile(file, folder / "audio" / file.name)
        shutil.copyfile(run.folders.results / "songs.csv", folder / "songs.csv")


def fit(
    data: Dataset, stems: Sequence[InputStem], model: Any, recipe: Recipe, job: Job, folder: Path
) -> Training:
    """Never reads the test part."""
    from ampfit.songs.training.fit import fit_song_model  # which imports PyTorch

    trained = fit_song_model(
        data.songs("train", *stems), data.songs("validation", *stems), model, recipe, job
    )
    save_song_model(trained.model, folder)
    return trained


def other_instrument(data: Dataset, weights: str, home: Path) -> str:
    theirs, ours = load_named(weights, home).instrument.name, data.index.instrument.name
    return f"It knows the {theirs}, and these songs are for the {ours}." if theirs != ours else ""


def example_song(data: Dataset) -> Song:
    """The test song that reports show, which is the same for every model."""
    return max(data.parts["test"], key=lambda song: sum(map(song.has, INPUT_STEMS)))


def means(scores: Sequence[SongScore], part: str, tested_on: str) -> dict[str, float]:
    """Each song counts the same, however long it is."""
    chosen = [score.metrics for score in scores if (score.part, score.tested_on) == (part, tested_on)]
    return {name: fmean(metrics[name] for metrics in chosen) for name in chosen[0]}


def times_real_time(work: Callable[[], object], seconds: float) -> dict[str, float]:
    """On one core. The fastest try counts, since the first also pays for imports."""
    taken: list[float] = []
    with threadpool_limits(1):
        while len(taken) < 2 or sum(taken) < _TIMED_SECONDS:
            began = time.thread_time()
            work()
            taken.append(max(time.thread_time() - began, 1e-3))
    return {"times_real_time": seconds / min(taken)}
