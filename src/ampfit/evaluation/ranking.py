"""Which model to use. Every choice reads validation figures and faults; test figures are carried along."""

import math
import re
import shlex
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ampfit.evaluation.faults import Fault, audible_faults

REAL_TIME = 1.0
SEED_KEY = "training.seed"

_INAUDIBLE_ESR = 0.001  # less error than this makes up for no fault


@dataclass(frozen=True)
class Row:
    """One run. `data_hash` names its parts: runs are comparable only if it is the same.

    `overrides` is quoted as for a POSIX shell. `objective` is the metric that its task ranks by.
    A task with several kinds of input says which one a model was `trained_on`, and `tested_on`.
    Runs have the same `recipe` if their settings differ at most in the `seed`. A row that `group_seeds` made
    has those runs in `seeds`, best first, their means in `metrics` and their standard deviations in `spread`.
    """

    capture: str
    model: str
    data_hash: str
    metrics: Mapping[str, float]
    sweep: str = ""
    run_id: str = ""
    overrides: str = ""
    objective: str = "validation_esr"
    task: str = "device"
    untested: str = ""  # the evaluation's advice on knobs that no take moves together
    trained_on: str = ""
    tested_on: str = ""
    is_replaced: bool = False  # in models/, by a later training
    workspace: str | None = None  # where `ampfit fit --again` finds its capture; "" is the current folder
    recipe: str = ""
    seed: str = ""
    seeds: tuple["Row", ...] = ()
    spread: Mapping[str, float] = field(default_factory=dict)

    def figure(self, name: str) -> float | None:
        """A metric, or None if it was not measured or is not finite."""
        value = self.metrics.get(name)
        return value if value is not None and math.isfinite(value) else None

    @property
    def faults(self) -> tuple[Fault, ...] | None:
        return audible_faults(self.metrics)


@dataclass(frozen=True)
class Entry:
    """`rank` counts from 1, and is None for a run without a validation figure."""

    row: Row
    label: str
    rank: int | None
    pareto: bool
    recommended: bool


@dataclass(frozen=True)
class Ranking:
    """The runs on one set of data, best first."""

    capture: str
    data_hash: str
    entries: tuple[Entry, ...]
    min_speed: float

    @property
    def task(self) -> str:
        return self.entries[0].row.task

    @property
    def tested_on(self) -> str:
        return self.entries[0].row.tested_on

    @property
    def recommended(self) -> Entry | None:
        return next((entry for entry in self.entries if entry.recommended), None)

    @property
    def best(self) -> Entry:
        """The recommended run, or the first if none is."""
        return self.recommended or self.entries[0]

    @property
    def passed_over(self) -> list[Entry]:
        """The runs that are fast enough and have less error than the recommended one, least error first."""
        limit = _error(chosen.row) if (chosen := self.recommended) else -math.inf
        better = [e for e in self.entries if _error(e.row) < limit and _speed(e.row) >= self.min_speed]
        return sorted(better, key=lambda entry: _error(entry.row))

    def shared_figure(self, name: str) -> float | None:
        """A figure of the data, such as the baseline's, from any run that carries it."""
        figures = (entry.row.figure(name) for entry in self.entries)
        return next((figure for figure in figures if figure is not None), None)


def rank(rows: Iterable[Row], min_speed: float = REAL_TIME) -> list[Ranking]:
    """One ranking for each task on each set of data: by capture name, then in order of appearance."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.capture):
        groups.setdefault((row.capture, row.data_hash, row.task, row.tested_on), []).append(row)
    return [
        Ranking(capture, data_hash, _entries(group, min_speed), min_speed)
        for (capture, data_hash, *_), group in groups.items()
    ]


def group_seeds(rows: Iterable[Row]) -> list[Row]:
    """One row for all the seeds of a recipe on the same data. Other runs stay as they are."""
    groups: dict[object, list[Row]] = defaultdict(list)
    for index, row in enumerate(rows):
        is_comparable = row.recipe and row.seed and _error(row) < math.inf
        groups[(row.capture, row.data_hash, row.tested_on, row.recipe) if is_comparable else index].append(
            row
        )
    grouped = []
    for runs in groups.values():
        by_seed = {run.seed: run for run in sorted(runs, key=lambda run: not run.is_replaced)}
        if len(by_seed) == 1:
            grouped += runs
            continue
        # A seed counts once. A promoted run repeats a sweep's under another name, and needs no row.
        grouped += [_mean(_best_first([*by_seed.values()]))]
        grouped += [run for run in runs if _error(run) != _error(by_seed[run.seed])]
    return grouped


def runs_called(name: str, rows: Sequence[Row]) -> list[Row]:
    """The runs that a name in the table stands for. Of several seeds, the best over all captures."""
    called = [row for row in group_seeds(rows) if row.model == name]
    places = defaultdict(list)
    for row in called:
        for place, run in enumerate(row.seeds):
            places[run.seed].append(place)

    def standing(run: Row) -> tuple[int, int, str]:
        return -len(places[run.seed]), sum(places[run.seed]), run.seed

    best = [min(row.seeds or [row], key=standing) for row in called]
    return best or [row for row in rows if row.model == name]


def _mean(runs: list[Row]) -> Row:
    """With the best run's id. A sweep calls its runs lstm_seed1, lstm_seed2...: their mean is called lstm."""
    figures = defaultdict(list)
    for run in runs:
        for name in run.metrics:
            if (value := run.figure(name)) is not None:
                figures[name].append(value)
    best = runs[0]
    overrides = (word for word in shlex.split(best.overrides) if word.lstrip("+").split("=")[0] != SEED_KEY)
    return replace(
        best,
        model=statistics.mode(re.sub(r"_seed\d+", "", run.model) for run in runs),
        overrides=shlex.join(overrides),
        metrics={name: statistics.mean(values) for name, values in figures.items()},
        spread={name: statistics.stdev(values) for name, values in figures.items() if len(values) > 1},
        seed="",
        seeds=tuple(runs),
    )


def _error(row: Row) -> float:
    error = row.figure(row.objective)
    return math.inf if error is None else error


def _speed(row: Row) -> float:
    return row.figure("times_real_time") or 0.0


def _beats(first: Row, second: Row) -> bool:
    """No worse in error or speed, and better in one."""
    one, other = (_error(first), -_speed(first)), (_error(second), -_speed(second))
    return one != other and one[0] <= other[0] and one[1] <= other[1]


def _handicapped_error(row: Row) -> float:
    if not row.faults or not row.objective.endswith("esr"):  # the handicaps are ratios of energy
        return _error(row)
    return max(_error(row), _INAUDIBLE_ESR) * math.prod(fault.handicap for fault in row.faults)


def _best_first(rows: list[Row]) -> list[Row]:
    """A run that was never tested for faults keeps the place that its error gives it.

    The others share the remaining places, so such a run neither gains nor loses by their faults.
    """
    rows = sorted(rows, key=lambda row: (_error(row), -_speed(row), row.model, row.overrides))
    tested = iter(sorted((row for row in rows if row.faults is not None), key=_handicapped_error))
    return [row if row.faults is None else next(tested) for row in rows]


def _entries(group: list[Row], min_speed: float) -> tuple[Entry, ...]:
    rows = _best_first(group)
    scored = [row for row in rows if _error(row) < math.inf]
    best = next(iter(_best_first([row for row in scored if _speed(row) >= min_speed])), None)
    choice = next((index for index, row in enumerate(scored) if row is best), None)
    return tuple(
        Entry(
            row,
            label,
            rank=index + 1 if index < len(scored) else None,
            pareto=index < len(scored) and _speed(row) > 0 and not any(_beats(o, row) for o in scored),
            recommended=index == choice,
        )
        for index, (row, label) in enumerate(zip(rows, _labels(rows), strict=True))
    )


def _labels(rows: list[Row]) -> list[str]:
    """Each model's name, with the overrides that tell it from its namesakes."""
    labels = []
    for row in rows:
        namesakes = [set(shlex.split(other.overrides)) for other in rows if other.model == row.model]
        shared = set.intersection(*namesakes)
        telling = [word.removeprefix("model.") for word in shlex.split(row.overrides) if word not in shared]
        labels.append(" ".join([row.model, *["(earlier)"] * row.is_replaced, *telling]))
    return labels
