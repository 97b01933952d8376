"""A data set's report: its transcribers and separators, in one HTML file that holds all it shows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.evaluation.ranking import Ranking, Row, rank
from ampfit.report import wording
from ampfit.report.charts import Chart, Trace, linear_axis, model_tone
from ampfit.report.layouts import columns
from ampfit.report.page import timeline, write_page
from ampfit.report.player import Excerpt, PlayerTrack, levelled
from ampfit.report.plots import learning_charts
from ampfit.songs.datasets.split import Dataset
from ampfit.songs.report.layouts import SONG_LAYOUTS, STEM_WORDS
from ampfit.songs.report.piano_roll import piano_roll
from ampfit.songs.results import Results
from ampfit.synth.notes import pitch_name
from ampfit.text import counted
from ampfit.training.job import CurvePoint

_ORIGINS = {
    "slakh": "Slakh's layout",
    "recorded": "Audio with MIDI",
    "rendered": "Rendered from MIDI, not recorded",
    "composed": "Composed and synthesised, not recorded",
}
_MOST_LEFT_OUT_LINES = 200


@dataclass(frozen=True)
class SongRun:
    row: Row
    curve: Sequence[CurvePoint]
    results: Results

    @property
    def name(self) -> str:
        return self.row.model


def write_song_report(data: Dataset, runs: Sequence[SongRun], folder: Path) -> None:
    """Write `folder`/index.html. There is at least one run."""
    tones = {run.name: model_tone(index) for index, run in enumerate(runs)}
    tables = [
        (ranking, columns(layout, [ranking]), layout)
        for task, layout in SONG_LAYOUTS.items()
        for ranking in rank(view for run in runs if run.row.task == task for view in layout.views(run.row))
    ]
    rankings, excerpt = [ranking for ranking, _, _ in tables], _excerpt(runs, tones)
    # The headline is each task's last ranking: for transcribers, that on the mix if the songs have one.
    hardest = {ranking.task: ranking for ranking in rankings}
    by_name = {run.name: run for run in runs}
    best_first = [by_name[entry.row.model] for ranking in hardest.values() for entry in ranking.entries]
    context = {
        "name": runs[0].row.capture,
        "instrument": data.index.instrument.name,
        "origin": _ORIGINS[data.index.kind],
        "tested": counted(len(data.parts["test"]), "song"),
        "best": hardest,
        "tables": tables,
        "stem_words": STEM_WORDS,
        "tones": tones,
        "example": runs[0].results.details,
        "rolls": [
            (run.name, charts) for run in best_first if (charts := list(_piano_rolls(run, tones[run.name])))
        ],
        "excerpt": excerpt,
        "timeline": timeline(excerpt),
        "spreads": [_spread(ranking, by_name, tones) for ranking in rankings],
        "learning": [chart for task in SONG_LAYOUTS for chart in _learning(task, runs)],
        "facts": list(_facts(data)),
        "findings": data.index.findings(_MOST_LEFT_OUT_LINES),
    }
    write_page("songs.html", context, folder, "ampfit.songs.report")


def _piano_rolls(run: SongRun, tone: str) -> Iterator[Chart]:
    details = run.results.details
    for stem, notes in details.transcribed.items():
        yield piano_roll(f"On {STEM_WORDS[stem]}", notes, details.reference, details.seconds, tone)


def _excerpt(runs: Sequence[SongRun], tones: Mapping[str, str]) -> Excerpt:
    """Separators keep their true level beside the clean part. A transcription is brought to that level."""
    stems: dict[str, Samples] = {name: clip for run in runs for name, clip in run.results.audio.items()}
    names = {
        "mix": ("Mix", "dry"),
        "part": ("Clean part", "device"),
        "separated": ("Separated part", "backdrop"),
    }
    tracks = [PlayerTrack(*names[stem], stems[stem]) for stem in names if stem in stems]
    level = stems.get("part", tracks[0].samples).std()
    for run in runs:
        clip = run.results.audio["predicted"]
        gain = level / max(clip.std(), 1e-9) if run.results.details.transcribed else 1
        tracks.append(PlayerTrack(run.name, tones[run.name], clip * np.float32(gain)))
    results = runs[0].results
    return Excerpt(results.sample_rate, results.details.start_seconds, levelled(tracks, results.sample_rate))


def _spread(ranking: Ranking, runs: Mapping[str, SongRun], tones: Mapping[str, str]) -> Chart:
    """Each model's test songs, from its worst to its best."""
    stem = ranking.tested_on
    metric, label, scale = ("frame_f", "Frame F (%)", 100) if stem else ("sdr_db", "SDR (dB)", 1)
    traces = []
    for name in (entry.row.model for entry in ranking.entries):
        scores = (
            s for s in runs[name].results.details.scores if s.part == "test" and stem in ("", s.tested_on)
        )
        values = sorted(scale * score.metrics[metric] for score in scores)
        edges = np.repeat(np.linspace(0, 100, len(values) + 1), 2)[1:-1]
        traces.append(Trace(edges, np.repeat(values, 2), tones[name], name))
    every = np.concatenate([np.ravel(trace.y) for trace in traces])
    y = linear_axis(label, 0, 100) if stem else linear_axis(label, min(every.min(), 0) - 1, every.max() + 1)
    title = f"Transcribing {STEM_WORDS[stem]}" if stem else "Separating"
    return Chart(title, linear_axis("Test songs, worst first (%)", 0, 100), y, traces)


def _learning(task: str, runs: Sequence[SongRun]) -> list[Chart]:
    curves = [(run.name, run.curve if run.row.task == task else ()) for run in runs]
    return [replace(chart, title=f"{chart.title}: {task}") for chart in learning_charts(curves, "Loss")]


def _facts(data: Dataset) -> Iterator[tuple[str, str]]:
    instrument, separated = data.index.instrument, data.separated
    pitches = f"{pitch_name(instrument.lowest)} to {pitch_name(instrument.highest)}"
    yield "Instrument", f"{instrument.name}, {pitches}"
    for part, seconds in data.seconds.items():
        yield part.capitalize(), f"{counted(len(data.parts[part]), 'song')}, {wording.duration(seconds)}"
    yield "Sample rate", f"{data.parts['test'][0].sample_rate:,} Hz"
    if separated.separator:
        score = "" if separated.sdr_db is None else f", at {separated.sdr_db:.1f} dB SDR over all songs"
        yield "Separated by", separated.separator + score
    yield "Data hash", data.data_hash
