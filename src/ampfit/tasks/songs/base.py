"""What transcription and separation do alike."""

import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.training import Recipe
from ampfit.files import write_text
from ampfit.songs.datasets.settings import PretrainedSeparatorSettings, PretrainedTranscriberSettings
from ampfit.songs.settings import InputStem, MaskSettings
from ampfit.tasks.task import SONGS, FinishedRun, Training
from ampfit.training.job import CurvePoint, Job

if TYPE_CHECKING:
    from ampfit.songs.datasets.split import Dataset
    from ampfit.songs.results import Results, SongScore
    from ampfit.songs.song import Song

PRETRAINED = PretrainedTranscriberSettings, PretrainedSeparatorSettings
SCORED_PARTS = ("validation", "test")
_TIMED_SECONDS = 0.3


@dataclass(frozen=True)
class Untrained:
    used: Mapping[str, object] = field(default_factory=dict)
    curve: Sequence[CurvePoint] = ()
    steps: int = 0
    seconds: float = 0
    backend: str = ""


class SongTask:
    source = SONGS
    recipe_sections: tuple[str, ...] = ("optimizer", "training")
    objective, curve = "validation_error", "validation_loss"
    revisions: Mapping[str, int] = {"train": 1, "evaluate": 1}

    def model_files(self, model: Any, warm_start: str | None, home: Path) -> dict[str, Path]:
        from ampfit.songs.pretrained import weight_files

        if isinstance(model, PRETRAINED):
            return weight_files(model.weights, home, isinstance(model, PretrainedSeparatorSettings))
        return weight_files(warm_start, home, isinstance(model, MaskSettings)) if warm_start else {}

    def model_revisions(self, model: Any, recipe: Recipe) -> dict[str, int]:
        from ampfit.songs.model import REVISION

        return {"train": self.revisions["train"], "songs": REVISION}

    def export(self, data: "Dataset", run: FinishedRun, gear: GearSettings, settings: ExportSettings) -> None:
        """The commands read a model's own folder."""

    def write_artifacts(self, run: FinishedRun, folder: Path) -> None:
        (folder / "audio").mkdir()
        for file in run.folders.results.glob("[!.]*.wav"):
            shutil.copyfile(file, folder / "audio" / file.name)
        shutil.copyfile(run.folders.results / "songs.csv", folder / "songs.csv")


def fit(
    data: "Dataset", stems: Sequence[InputStem], model: Any, recipe: Recipe, job: Job, folder: Path
) -> Training:
    """Never reads the test part."""
    from ampfit.songs.model import save_song_model
    from ampfit.songs.training.fit import fit_song_model

    trained = fit_song_model(
        data.songs("train", *stems), data.songs("validation", *stems), model, recipe, job
    )
    save_song_model(trained.model, folder)
    return trained


def other_instrument(data: "Dataset", weights: str, home: Path) -> str:
    from ampfit.songs.pretrained import load_named

    theirs, ours = load_named(weights, home).instrument.name, data.index.instrument.name
    return f"It knows the {theirs}, and these songs are for the {ours}." if theirs != ours else ""


def example_song(data: "Dataset") -> "Song":
    """The same for every model."""
    from ampfit.songs.datasets.split import INPUT_STEMS

    return max(data.parts["test"], key=lambda song: sum(map(song.has, INPUT_STEMS)))


def means(scores: Sequence["SongScore"], part: str, tested_on: str) -> dict[str, float]:
    """Each song counts the same, however long it is."""
    chosen = [score.metrics for score in scores if (score.part, score.tested_on) == (part, tested_on)]
    return {name: fmean(metrics[name] for metrics in chosen) for name in chosen[0]}


def save(results: "Results", folder: Path) -> None:
    from ampfit.songs.results import save_results
    from ampfit.tables import csv_text

    save_results(results, folder)
    scores = results.details.scores
    lines = ([score.song, score.part, score.tested_on, *score.metrics.values()] for score in scores)
    write_text(
        folder / "songs.csv", csv_text([["song", "part", "tested_on", *scores[0].metrics], *lines]) + "\n"
    )


def times_real_time(work: Callable[[], object], seconds: float) -> dict[str, float]:
    """On one core. The fastest try counts, since the first also pays for imports."""
    from threadpoolctl import threadpool_limits

    taken: list[float] = []
    with threadpool_limits(1):
        while len(taken) < 2 or sum(taken) < _TIMED_SECONDS:
            began = time.thread_time()
            work()
            taken.append(max(time.thread_time() - began, 1e-3))
    return {"times_real_time": seconds / min(taken)}
