"""What the comparison table shows for each task: its columns, its advice and its legend."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from ampfit.evaluation.ranking import REAL_TIME, Ranking, Row
from ampfit.report import verdict, wording
from ampfit.report.wording import MISSING, duration, significant, speed


@dataclass(frozen=True)
class Column:
    """`heading` has two lines. An `optional` column is the first to go where space is short.

    One with a `spread` is followed by its standard deviation over seeds, in a table that has any.
    """

    heading: tuple[str, str]
    cell: Callable[[Row], str]
    optional: bool = False
    spread: bool = False

    @property
    def title(self) -> str:
        return " ".join(self.heading).strip()


@dataclass(frozen=True)
class Layout:
    """`metrics` come first in CSV and JSON. `views` makes a row of each way in which a run was tested."""

    subject: str
    columns: Sequence[Column]
    notes: Callable[[Ranking], Iterable[str | None]]
    legend: str
    metrics: Sequence[str]
    views: Callable[[Row], Iterable[Row]] = lambda row: [row]


def figure_cell(name: str, style: Callable[[float], str]) -> Callable[[Row], str]:
    return lambda row: MISSING if (value := row.figure(name)) is None else style(value)


def _two_digits(value: float) -> str:
    return significant(value, 2)


def _interval(row: Row) -> str:
    low, high = row.figure("esr_low"), row.figure("esr_high")
    if low is None or high is None:
        return MISSING
    ends = [_two_digits(low), _two_digits(high)]
    return (" to " if "e" in "".join(ends) else "-").join(ends)


def _percent(heading: tuple[str, str], name: str, spread: bool = False) -> Column:
    return Column(heading, figure_cell(name, lambda value: f"{100 * value:.1f}"), spread=spread)


def _decibels(heading: tuple[str, str], name: str, spread: bool = False) -> Column:
    return Column(heading, figure_cell(name, "{:.2f}".format), spread=spread)


def _by_stem(row: Row) -> list[Row]:
    """A clean part is easier than a mix, so transcribers are ranked on each stem apart."""
    views = []
    for stem in wording.STEM_WORDS:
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


_WEIGHTS = Column(("", "Weights"), figure_cell("weights", "{:,.0f}".format))
_SPEED = Column(("", "Speed"), figure_cell("times_real_time", lambda times: f"{speed(times)}x"))
_TRAIN_TIME = Column(("Train", "time"), figure_cell("training_seconds", duration))
_COSTS = ("times_real_time", "training_seconds")

KNOB_COLUMNS = (
    Column(("Worst", "setting"), figure_cell("worst_setting_esr", significant)),
    Column(("Left-out", "ESR"), figure_cell("left_out_esr", significant)),
)
KNOB_LEGEND = (
    "With knobs, test ESR is at the trained settings, and left-out ESR at settings left out of training."
)

LAYOUTS = {
    "device": Layout(
        "Device",
        (
            _WEIGHTS,
            Column(("Valid.", "ESR"), figure_cell("validation_esr", significant), spread=True),
            Column(("Test", "ESR"), figure_cell("esr", significant), spread=True),
            Column(("95%", "interval"), _interval, optional=True),
            Column(("Peak", "error"), figure_cell("peak_error", _two_digits)),
            Column(("Mean", "error"), figure_cell("mean_absolute_error", _two_digits)),
            _SPEED,
            Column(
                ("Real", "time"), figure_cell("times_real_time", lambda x: "yes" if x >= REAL_TIME else "no")
            ),
            _TRAIN_TIME,
        ),
        verdict.notes,
        "ESR: error energy over signal energy, lower is better. Speed: times real time.",
        (
            "weights",
            "validation_esr",
            "esr",
            "esr_low",
            "esr_high",
            "peak_error",
            "mean_absolute_error",
            *_COSTS,
        ),
    ),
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
            *(replace(column, optional=True) for column in (_WEIGHTS, _SPEED, _TRAIN_TIME)),
        ),
        lambda ranking: [wording.recommendation(ranking, "the highest validation F")],
        "In percent, higher is better. By frame: chroma accuracy, accuracy, recall, precision and F. "
        "By note: F for onsets, and for onsets with offsets. Valid. F is the mean of frame F and onset F "
        "on the validation songs; the rest are on the test songs.",
        ("weights", "validation_f", "frame_f", "onset_f", "onset_offset_f", *_COSTS),
        _by_stem,
    ),
    "separation": Layout(
        "Data set",
        (
            _WEIGHTS,
            _decibels(("Valid.", "SDR"), "validation_sdr_db", spread=True),
            _decibels(("Test", "SDR"), "sdr_db", spread=True),
            _decibels(("Median", "SDR"), "median_sdr_db"),
            _decibels(("Rest", "SDR"), "rest_sdr_db"),
            _SPEED,
            _TRAIN_TIME,
        ),
        lambda ranking: [
            wording.recommendation(ranking, "the highest validation SDR"),
            _separation_baseline(ranking),
        ],
        "SDR: signal over error in dB, higher is better. Rest: the song without the instrument.",
        ("weights", "validation_sdr_db", "sdr_db", "median_sdr_db", "rest_sdr_db", *_COSTS),
    ),
}
