"""From a song's mix to one instrument's audio."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import median
from typing import Any

from ampfit.audio.files import read_mono
from ampfit.config.training import Recipe
from ampfit.folders import RunFolders
from ampfit.progress import OnProgress, with_progress
from ampfit.songs.datasets.settings import DEMUCS, DatasetSettings, PretrainedSeparatorSettings, Separator
from ampfit.songs.datasets.split import Dataset
from ampfit.songs.metrics import separation_metrics
from ampfit.songs.model import save_song_model
from ampfit.songs.pretrained import load_named, open_separator, part_of, save_demucs
from ampfit.songs.results import Details, Results, SongScore, busiest, save_results
from ampfit.songs.settings import BASS, InputStem, MaskSettings
from ampfit.songs.tasks import base
from ampfit.task import FinishedRun, Training
from ampfit.training.job import Job

_STEMS: tuple[InputStem, ...] = ("mix", "part")


class SeparationTask(base.SongTask[Separator]):
    name = "separation"
    headline = ("sdr_db", "validation_sdr_db", "times_real_time")
    families: Mapping[str, type[Separator]] = {
        "mask": MaskSettings,
        "pretrained_separator": PretrainedSeparatorSettings,
    }

    def model_for(self, model: Separator, signals: DatasetSettings) -> Separator:
        if isinstance(model, PretrainedSeparatorSettings) or model.instrument != BASS:
            return model
        return model.model_copy(
            update={"guide": model.guide.model_copy(update={"instrument": signals.instrument})}
        )

    def why_untrainable(self, data: Dataset, model: Separator, home: Path) -> str:
        if data.lacks(*_STEMS):
            return "A separator needs songs with both the mix and the instrument alone, which these lack."
        if isinstance(model, MaskSettings) or model.weights.startswith(DEMUCS):
            return ""
        return base.other_instrument(data, model.weights, home)

    def train(self, data: Dataset, model: Separator, recipe: Recipe, job: Job, folder: Path) -> Training:
        if isinstance(model, MaskSettings):
            return base.fit(data, _STEMS, model, recipe, job, folder)
        if model.weights.startswith(DEMUCS):
            save_demucs(model.weights, job.home, data.index.instrument.name, folder)
        else:
            save_song_model(load_named(model.weights, job.home), folder)
        return base.Untrained()

    def evaluate(
        self, data: Dataset, folders: RunFolders, run: Mapping[str, Any], on_progress: OnProgress
    ) -> dict[str, float]:
        separator, example = open_separator(folders.model), base.example_song(data)
        span, rate = busiest(example), example.sample_rate
        songs = [(part, song) for part in base.SCORED_PARTS for song in data.songs(part, *_STEMS)]
        scores, audio = [], {}
        for part, song in with_progress("Scoring", songs, on_progress):
            mix, clean = map(song.read, _STEMS)
            predicted = part_of(separator, mix, song.sample_rate)
            metrics = separation_metrics(mix, clean, predicted)
            scores.append(SongScore(song=song.name, part=part, tested_on="mix", metrics=metrics))
            if song is example:
                audio = {"mix": mix[span], "part": clean[span], "predicted": predicted[span]}
        seconds = (span.stop - span.start) / rate
        details = Details(
            scores=tuple(scores), song=example.name, start_seconds=span.start / rate, seconds=seconds
        )
        save_results(Results(details, audio, rate), folders.results)
        validation = base.means(scores, "validation", "mix")["sdr_db"]
        return base.means(scores, "test", "mix") | {
            "median_sdr_db": median(score.metrics["sdr_db"] for score in scores if score.part == "test"),
            "validation_sdr_db": validation,
            "validation_error": 10 ** (-validation / 10),
            "weights": separator.weight_count,
        }

    def speed(self, folders: RunFolders) -> dict[str, float]:
        separator, (mix, rate) = open_separator(folders.model), read_mono(folders.results / "mix.wav")
        return base.times_real_time(lambda: part_of(separator, mix, rate), len(mix) / rate)

    def score(self, metrics: Mapping[str, float]) -> str:
        return f"SDR {metrics['sdr_db']:.1f} dB"

    def exported(self, run: FinishedRun) -> Iterator[tuple[str, Path]]:
        if not run.info.settings["model"].get("weights", "").startswith(DEMUCS):
            yield "`ampfit separate --model`", run.published.model


TASK = SeparationTask()
