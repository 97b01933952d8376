"""What the comparison table shows of transcribers and of separators."""

from dataclasses import replace

from ampfit.evaluation.ranking import Ranking, Row
from ampfit.report import wording
from ampfit.report.layouts import COSTS, SPEED, TRAIN_TIME, WEIGHTS, Column, Layout, figure_cell
from ampfit.report.wording import MISSING

STEM_WORDS = {"part": "the clean part", "separated": "the separated part", "mix": "the mix"}


def _percent(heading: tuple[str, str], name: str, spread: bool = False) -> Column:
    return Column(heading, figure_cell(name, lambda value: f"{100 * value:.1f}"), spread=spread)


def _decibels(heading: tuple[str, str], name: str, spread: bool = False) -> Column:
    return Column(heading, figure_cell(name, "{:.2f}".format), spread=spread)


def _by_stem(row: Row) -> list[Row]:
    """A clean part is easier than a mix, so transcribers are ranked on each stem apart."""
    views = []
    for stem in STEM_WORDS:
        if own := {k.removeprefix(f"{stem}/"): v for k, v in row.metrics.items() if k.startswith(f"{stem}/")}:
            shared = {name: value for name, value in row.metrics.items() if "/" not in name}
            views.append(replace(row, metrics=shared | own, tested_on=stem))
    return views or [row]


def _separation_baseline(ranking: Ranking) -> str | None:
    mix, low_pass = (ranking.shared_figure(f"{name}_sdr_db") for name in ("mix", "low_pass"))
    if mix is None or low_pass is None:
        return None
    return (
        f"The mix itself scores {mix:.2f} dB, and the best low-pass for each song {low_pass:.2f} dB (test)."
    )


SONG_LAYOUTS = {
    "transcription": Layout(
        "Data set",
        (
            Column(("Trained", "on"), lambda row: row.trained_on or MISSING),
            _percent(("Valid.", "F"), "validation_f", spread=True),
            _percent(("", "CAcc"), "frame_chroma_accuracy"),
            _percent(("", "Acc"), "frame_accuracy"),
            _percent(("", "R"), "frame_recall"),
            _percent(("", "P"), "frame_precision"),
            _percent(("", "F"), "frame_f", spread=True),
            _percent(("Onset", "F"), "onset_f"),
            _percent(("Offset", "F"), "onset_offset_f"),
            *(replace(column, optional=True) for column in (WEIGHTS, SPEED, TRAIN_TIME)),
        ),
        lambda ranking: [wording.recommendation(ranking, "the highest validation F")],
        "In percent, higher is better. By frame: chroma accuracy, accuracy, recall, precision and F. "
        "By note: F for onsets, and for onsets with offsets. Valid. F is the mean of frame F and onset F "
        "on the validation songs; the rest are on the test songs.",
        ("weights", "validation_f", "frame_f", "onset_f", "onset_offset_f", *COSTS),
        _by_stem,
    ),
    "separation": Layout(
        "Data set",
        (
            WEIGHTS,
            _decibels(("Valid.", "SDR"), "validation_sdr_db", spread=True),
            _decibels(("Test", "SDR"), "sdr_db", spread=True),
            _decibels(("Median", "SDR"), "median_sdr_db"),
            _decibels(("Rest", "SDR"), "rest_sdr_db"),
            SPEED,
            TRAIN_TIME,
        ),
        lambda ranking: [
            wording.recommendation(ranking, "the highest validation SDR"),
            _separation_baseline(ranking),
        ],
        "SDR: signal over error in dB, higher is better. Rest: the song without the instrument.",
        ("weights", "validation_sdr_db", "sdr_db", "median_sdr_db", "rest_sdr_db", *COSTS),
    ),
}
