"""The columns of the comparison table, for every style that people read."""

from collections.abc import Callable
from dataclasses import dataclass

from ampfit.evaluation.ranking import REAL_TIME, Entry, Ranking, Row
from ampfit.report.wording import MISSING, duration, significant, speed

RUN_ID_CHARACTERS = 8


@dataclass(frozen=True)
class Column:
    """`heading` has two lines. An `optional` column is the first to go where space is short."""

    heading: tuple[str, str]
    cell: Callable[[Row], str]
    optional: bool = False

    @property
    def title(self) -> str:
        return " ".join(self.heading).strip()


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


_COLUMNS = (
    Column(("", "Weights"), figure_cell("weights", "{:,.0f}".format)),
    Column(("Valid.", "ESR"), figure_cell("validation_esr", significant)),
    Column(("Test", "ESR"), figure_cell("esr", significant)),
    Column(("95%", "interval"), _interval, optional=True),
    Column(("Peak", "error"), figure_cell("peak_error", _two_digits)),
    Column(("Mean", "error"), figure_cell("mean_absolute_error", _two_digits)),
    Column(("", "Speed"), figure_cell("times_real_time", lambda times: f"{speed(times)}x")),
    Column(("Real", "time"), figure_cell("times_real_time", lambda x: "yes" if x >= REAL_TIME else "no")),
    Column(("Train", "time"), figure_cell("training_seconds", duration)),
)
_RUN = Column(("", "Run"), lambda row: row.run_id[:RUN_ID_CHARACTERS] or MISSING)


def columns(rankings: list[Ranking]) -> list[Column]:
    """The figures after the model's name. Where runs share a name, their ids tell which to promote."""
    names = [[entry.row.model for entry in ranking.entries if entry.row.run_id] for ranking in rankings]
    return [*_COLUMNS, _RUN] if any(len(set(group)) < len(group) for group in names) else list(_COLUMNS)


def choice(entry: Entry) -> str:
    return "recommended" if entry.recommended else "Pareto" if entry.pareto else ""


def group_title(ranking: Ranking, rankings: list[Ranking]) -> str:
    """The capture's name, and its data's hash if the table holds other data under that name."""
    several = sum(other.capture == ranking.capture for other in rankings) > 1
    return f"{ranking.capture} (data {ranking.data_hash[:8]})" if several else ranking.capture
