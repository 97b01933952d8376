"""From a song to one instrument's notes. A model learns from one stem, and is tested on each."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ampfit.audio.files import read_mono
from ampfit.audio.signal import Samples
from ampfit.config.synth import SourceSettings
from ampfit.config.training import Recipe
from ampfit.folders import RunFolders
from ampfit.progress import OnProgress, with_progress
from ampfit.songs.datasets.candidate import notes_within
from ampfit.songs.datasets.settings import DatasetSettings, PretrainedTranscriberSettings, Transcriber
from ampfit.songs.datasets.split import INPUT_STEMS, Dataset
from ampfit.songs.inference.transcription import transcribe
from ampfit.songs.metrics import note_metrics
from ampfit.songs.model import SongModel, load_song_model, save_song_model
from ampfit.songs.pretrained import load_named
from ampfit.songs.report.layouts import STEM_WORDS
from ampfit.songs.report.piano_roll import draw_piano_roll, piano_roll
from ampfit.songs.results import Details, Results, SongScore, busiest, load_results, save_results
from ampfit.songs.settings import BASS, DeepSalienceSettings, HarmonicSettings, InputStem
from ampfit.songs.tasks import base
from ampfit.synth.notes import Note
from ampfit.synth.source import render_notes
from ampfit.task import FinishedRun, Training
from ampfit.training.job import Job

_REMEDIES = {
    "mix": "Set model.hears=part.",
    "part": "Give the data set `stems`, or set model.hears=mix.",
    "separated": "Give the data set mixes and a `separator` for its instrument.",
}


class TranscriptionTask(base.SongTask[Transcriber]):
    name = "transcription"
    headline = ("frame_f", "onset_f", "validation_error", "times_real_time")
    families: Mapping[str, type[Transcriber]] = {
        "harmonic": HarmonicSettings,
        "deep_salience": DeepSalienceSettings,
        "pretrained_transcriber": PretrainedTranscriberSettings,
    }

    def model_for(self, model: Transcriber, signals: DatasetSettings) -> Transcriber:
        if isinstance(model, PretrainedTranscriberSettings) or model.instrument != BASS:
            return model
        return model.model_copy(update={"instrument": signals.instrument})

    def why_untrainable(self, data: Dataset, model: Transcriber, home: Path) -> str:
        if isinstance(model, PretrainedTranscriberSettings):
            return base.other_instrument(data, model.weights, home)
        if data.lacks(model.hears):
            return f"It learns from the {model.hears} audio, which these songs lack. {_REMEDIES[model.hears]}"
        return ""

    def train(self, data: Dataset, model: Transcriber, recipe: Recipe, job: Job, folder: Path) -> Training:
        if not isinstance(model, PretrainedTranscriberSettings):
            return base.fit(data, [model.hears], model, recipe, job, folder)
        save_song_model(theirs := load_named(model.weights, job.home).transcriber, folder)
        return base.Untrained({"model.hears": _hears(theirs)})

    def evaluate(
        self, data: Dataset, folders: RunFolders, run: Mapping[str, Any], on_progress: OnProgress
    ) -> dict[str, float]:
        """The plain names are for the stem that it learnt from, and STEM/NAME for each."""
        model, example = load_song_model(folders.model), base.example_song(data)
        stems = [stem for stem in INPUT_STEMS if not data.lacks(stem, parts=base.SCORED_PARTS)]
        songs = [(part, song) for part in base.SCORED_PARTS for song in data.parts[part]]
        scores, shown = [], {}
        for part, song in with_progress("Scoring", songs, on_progress):
            for stem in filter(song.has, stems):
                notes = transcribe(model, [song.read(stem)], song.sample_rate).notes
                metrics = note_metrics(song.notes(), notes)
                scores.append(SongScore(song=song.name, part=part, tested_on=stem, metrics=metrics))
                if song is example:
                    shown[stem] = notes
        own = _hears(model) if _hears(model) in stems else stems[-1]
        save_results(_results(data, scores, shown, own), folders.results)
        by_stem = {stem: _means(scores, stem) for stem in stems}
        each = {f"{stem}/{name}": value for stem in stems for name, value in by_stem[stem].items()}
        return {**by_stem[own], **each, "weights": model.weight_count}

    def speed(self, folders: RunFolders) -> dict[str, float]:
        stems = (folders.results / f"{stem}.wav" for stem in ("mix", "part"))
        model, (samples, rate) = load_song_model(folders.model), read_mono(next(filter(Path.exists, stems)))
        return base.times_real_time(lambda: transcribe(model, [samples], rate), len(samples) / rate)

    def score(self, metrics: Mapping[str, float]) -> str:
        return f"frame F {metrics['frame_f']:.3f}, onset F {metrics['onset_f']:.3f}"

    def exported(self, run: FinishedRun) -> Iterator[tuple[str, Path]]:
        yield "`ampfit transcribe --model`", run.published.model

    def write_artifacts(self, run: FinishedRun, folder: Path) -> None:
        super().write_artifacts(run, folder)
        details = load_results(run.folders.results).details
        for stem, notes in details.transcribed.items():
            title = f"{run.info.model}, on {STEM_WORDS[stem]} of {details.song}"
            chart = piano_roll(title, notes, details.reference, details.seconds)
            draw_piano_roll(chart, folder / f"piano_rolls/{stem}.png")


TASK = TranscriptionTask()


def _hears(model: SongModel) -> InputStem:
    hears: InputStem = model.settings.model_dump()["hears"]
    return hears


def _means(scores: list[SongScore], stem: str) -> dict[str, float]:
    validation = base.means(scores, "validation", stem)
    score = (validation["frame_f"] + validation["onset_f"]) / 2
    return base.means(scores, "test", stem) | {"validation_f": score, "validation_error": 1 - score}


def _results(
    data: Dataset, scores: list[SongScore], notes: Mapping[InputStem, list[Note]], own: InputStem
) -> Results:
    song = base.example_song(data)
    span, rate = busiest(song), song.sample_rate
    start, seconds = span.start / rate, (span.stop - span.start) / rate
    shown: dict[str, tuple[Note, ...]] = {
        stem: tuple(notes_within(each, start, seconds)) for stem, each in notes.items()
    }
    reference = tuple(notes_within(song.notes(), start, seconds))
    details = Details(
        scores=tuple(scores),
        song=song.name,
        start_seconds=start,
        seconds=seconds,
        reference=reference,
        transcribed=shown,
    )
    audio: dict[str, Samples] = {stem: song.read(stem, span.start, span.stop - span.start) for stem in notes}
    audio["predicted"] = render_notes(shown.get(own, ()), SourceSettings(seconds=seconds, sample_rate=rate))
    return Results(details, audio, rate)
