"""What a task's comparison table shows: its columns, its advice and its legend. The device's is here."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from ampfit.evaluation.ranking import REAL_TIME, Entry, Ranking, Row
from ampfit.report import verdict, wording
from ampfit.report.wording import MISSING, duration, significant, speed

RUN_ID_CHARACTERS = 8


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


def _resampled_range(row: Row) -> str:
    low, high = row.figure("esr_low"), row.figure("esr_high")
    if low is None or high is None:
        return MISSING
    ends = [_two_digits(low), _two_digits(high)]
    return (" to " if "e" in "".join(ends) else "-").join(ends)


WEIGHTS = Column(("", "Weights"), figure_cell("weights", "{:,.0f}".format))
SPEED = Column(("", "Speed"), figure_cell("times_real_time", lambda times: f"{speed(times)}x"))
TRAIN_TIME = Column(("Train", "time"), figure_cell("training_seconds", duration))
COSTS = ("times_real_time", "training_seconds")

KNOB_COLUMNS = (
    Column(("Worst", "setting"), figure_cell("worst_setting_esr", significant)),
    Column(("Left-out", "ESR"), figure_cell("left_out_esr", significant)),
)
KNOB_LEGEND = (
    "With knobs, test ESR is at the trained settings, and left-out ESR at settings left out of training."
)

DEVICE_LAYOUT = Layout(
    "Device",
    (
        WEIGHTS,
        Column(("Valid.", "ESR"), figure_cell("validation_esr", significant), spread=True),
        Column(("Test", "ESR"), figure_cell("esr", significant), spread=True),
        Column(("Resampled", "range"), _resampled_range, optional=True),
        Column(("Peak", "error"), figure_cell("peak_error", _two_digits)),
        Column(("Mean", "error"), figure_cell("mean_absolute_error", _two_digits)),
        SPEED,
        Column(("Real", "time"), figure_cell("times_real_time", lambda x: "yes" if x >= REAL_TIME else "no")),
        TRAIN_TIME,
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
        *COSTS,
    ),
)

_RUN = Column(("", "Run"), lambda row: row.run_id[:RUN_ID_CHARACTERS] or MISSING)
FAULTS = Column(("", "Faults"), lambda row: wording.fault_words(row) or MISSING)
_SEEDS = Column(("", "Seeds"), lambda row: str(len(row.seeds) or 1))


def columns(layout: Layout, rankings: list[Ranking]) -> list[Column]:
    """The figures after the model's name, for one task. Runs of one name show their ids, for `promote`."""
    names = [[entry.row.model for entry in ranking.entries if entry.row.run_id] for ranking in rankings]
    namesakes = any(len(set(group)) < len(group) for group in names)
    tested = any(entry.row.faults is not None for ranking in rankings for entry in ranking.entries)
    figures = list(layout.columns)
    if has_knobs(rankings):  # their columns take the room of the absolute errors
        figures = [column for column in figures if column.heading[1] != "error"]
        after = 1 + [column.title for column in figures].index("Resampled range")
        figures[after:after] = KNOB_COLUMNS
    if has_seeds(rankings):
        figures = [_SEEDS, *(each for column in figures for each in _with_spread(column))]
    return [*figures, *[FAULTS] * tested, *[_RUN] * namesakes]


def _with_spread(column: Column) -> list[Column]:
    """In a narrow terminal, the spreads take the room of the absolute errors and the weights."""
    if column.spread:
        heading = (column.heading[0] or column.heading[1], "SD")
        return [column, Column(heading, lambda row: column.cell(replace(row, metrics=row.spread)))]
    if column.heading[1] == "range":  # each seed has its own
        return []
    return [replace(column, optional=True) if column.heading[1] in ("error", "Weights") else column]


def has_seeds(rankings: list[Ranking]) -> bool:
    return any(entry.row.seeds for ranking in rankings for entry in ranking.entries)


def has_knobs(rankings: list[Ranking]) -> bool:
    return any(ranking.shared_figure("trained_settings") for ranking in rankings)


def choice(entry: Entry) -> str:
    if entry.recommended:
        return "best so far" if verdict.is_usable(entry.row) is False else "recommended"
    return "Pareto" if entry.pareto else ""
