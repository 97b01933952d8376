"""The comparison table of any runs, in each style. Names that users typed stay text in all of them."""

import json
import re
import shutil
import textwrap
from collections.abc import Iterable
from itertools import groupby

from ampfit.errors import ConfigError
from ampfit.evaluation.ranking import REAL_TIME, Entry, Ranking, Row, group_seeds, rank
from ampfit.report import wording
from ampfit.report.layouts import (
    DEVICE_LAYOUT,
    FAULTS,
    KNOB_LEGEND,
    Column,
    choice,
    columns,
    has_knobs,
    has_seeds,
)
from ampfit.report.verdict import Command, is_usable
from ampfit.songs.report.layouts import SONG_LAYOUTS, STEM_WORDS
from ampfit.tables import csv_text, one_line, text_table

LAYOUTS = {"device": DEVICE_LAYOUT, **SONG_LAYOUTS}  # by task

_MARKS = {">": "first choice", "*": "Pareto front: no model is both better and faster"}

STYLES = ("text", "markdown", "csv", "json", "latex")
FORMAT, FORMAT_VERSION = "ampfit-comparison", 1

_TEXT_WIDTHS = (80, 100, 140)  # the least, without a terminal, and the most
_RUN_FIELDS = ("label", "model", "overrides", "sweep", "run_id", "rank", "pareto", "recommended", "real_time")
_SONG_FIELDS = ("task", "trained_on", "tested_on")
_LATEX_SPECIALS = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        **{character: f"{{{character}}}" for character in "[]*"},  # these would extend the \\ before them
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


_SEEDS_LEGEND = (
    "Seeds: the figures are their means, and SD is the standard deviation of the figure before it."
)


def group_title(ranking: Ranking, rankings: list[Ranking]) -> str:
    """The capture's name, and its data's hash if the table holds other data under that name."""
    title = (
        f"{ranking.capture} (data {ranking.data_hash[:8]})"
        if _has_twin(ranking, rankings)
        else ranking.capture
    )
    if ranking.tested_on:
        return f"{title}: {ranking.task} of {STEM_WORDS[ranking.tested_on]}"
    return title if ranking.task == Row.task else f"{title}: {ranking.task}"


def _has_twin(ranking: Ranking, rankings: list[Ranking]) -> bool:
    return any(
        other.capture == ranking.capture and other.data_hash != ranking.data_hash for other in rankings
    )


def rankings_of(rows: Iterable[Row], min_speed: float = REAL_TIME, each_seed: bool = True) -> list[Ranking]:
    """A ranking for each set of data, with those of one task together."""
    views = [view for row in rows for view in LAYOUTS[row.task].views(row)]
    rankings = rank(views if each_seed else group_seeds(views), min_speed)
    return [ranking for task in LAYOUTS for ranking in rankings if ranking.task == task]


def _text(rankings: list[Ranking], width: int) -> str:
    # A terminal has no room for the faults' column, so the notes below it name them.
    shown = [column for column in columns(LAYOUTS[rankings[0].task], rankings) if column != FAULTS]
    if any(len(line) > width for each in rankings for line in _text_rows(each, shown, 2 * width).split("\n")):
        shown = [column for column in shown if not column.optional]
    blocks = [
        "\n".join(
            [
                one_line(group_title(ranking, rankings)),
                _text_rows(ranking, shown, width),
                "",
                *(_wrapped(note, width, "  ") for note in _notes(ranking)),
            ]
        )
        for ranking in rankings
    ]
    return "\n\n".join([*blocks, "\n".join(_wrapped(line, width) for line in _legend(rankings))])


def _text_rows(ranking: Ranking, shown: list[Column], width: int) -> str:
    rows = ([_name(entry), *(column.cell(entry.row) for column in shown)] for entry in ranking.entries)
    headings = ["  Model", *("\n".join(column.heading) for column in shown)]
    return text_table(rows, headings, right=range(1, len(headings)), width=width)


def _notes(ranking: Ranking) -> list[str]:
    return [note for note in LAYOUTS[ranking.task].notes(ranking) if note]


def _legend(rankings: list[Ranking]) -> list[str]:
    marks = {_name(entry)[0] for ranking in rankings for entry in ranking.entries}
    lines = [LAYOUTS[rankings[0].task].legend, *[KNOB_LEGEND] * has_knobs(rankings)]
    lines += [_SEEDS_LEGEND] * has_seeds(rankings)
    if explained := [f"{mark} {meaning}" for mark, meaning in _MARKS.items() if mark in marks]:
        lines.append("   ".join(explained))
    if any(_has_twin(ranking, rankings) for ranking in rankings):
        lines.append("Runs on different data are ranked apart.")
    return lines


def _name(entry: Entry) -> str:
    mark = ">" if entry.recommended else "*" if entry.pareto else " "
    return f"{mark} {one_line(entry.label)}"


def _wrapped(text: str, width: int, indent: str = "") -> str:
    if isinstance(text, Command):  # a broken line could not be pasted
        return f"{indent}  {one_line(text)}"
    return textwrap.fill(one_line(text), width, initial_indent=indent, subsequent_indent=indent)


def format_table(
    rows: Iterable[Row],
    style: str = "text",
    min_speed: float = REAL_TIME,
    width: int | None = None,
    each_seed: bool = False,
) -> str:
    """Rank the rows and lay them out, without a final newline. `width` defaults to the terminal's.

    A recipe's seeds share one row, unless `each_seed`.
    """
    if style not in STYLES:
        raise ConfigError(f"There is no table style {style!r}. Choose one of: {', '.join(STYLES)}.")
    rankings = rankings_of(rows, min_speed, each_seed)
    if style == "csv":
        return _csv(rankings)
    if style == "json":
        return _json(rankings, min_speed)
    if not rankings:
        return "No runs to compare."
    tasks = [list(group) for _, group in groupby(rankings, lambda ranking: ranking.task)]
    if style == "text":
        least, usual, most = _TEXT_WIDTHS
        terminal = shutil.get_terminal_size((usual, 24)).columns
        return "\n\n".join(_text(each, width or min(max(terminal, least), most)) for each in tasks)
    return "\n\n".join(map(_markdown if style == "markdown" else _latex, tasks))


def _grid(rankings: list[Ranking]) -> tuple[list[str], list[list[list[str]]]]:
    """The headings, and each ranking's rows. The first three columns hold words, the rest figures."""
    shown = columns(LAYOUTS[rankings[0].task], rankings)
    groups = [
        [
            [group_title(ranking, rankings), entry.label, choice(entry), *(c.cell(entry.row) for c in shown)]
            for entry in ranking.entries
        ]
        for ranking in rankings
    ]
    return [LAYOUTS[rankings[0].task].subject, "Model", "Choice", *(column.title for column in shown)], groups


def _markdown(rankings: list[Ranking]) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", one_line(text))

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(escaped, cells))} |"

    headings, groups = _grid(rankings)
    rule = "|" + "---|" * 3 + "--:|" * (len(headings) - 3)
    blocks = []
    for ranking, rows in zip(rankings, groups, strict=True):
        blocks.append("\n".join([line(headings), rule, *map(line, rows)]))
        notes = _notes(ranking)
        blocks.append(escaped(" ".join(note for note in notes if not isinstance(note, Command))))
        blocks += [f"    {one_line(note)}" for note in notes if isinstance(note, Command)]
    return "\n\n".join(blocks)


def _latex(rankings: list[Ranking]) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(one_line(cell).translate(_LATEX_SPECIALS) for cell in cells) + r" \\"

    headings, groups = _grid(rankings)
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}",
            rf"\begin{{tabular}}{{lll{'r' * (len(headings) - 3)}}}",
            r"\toprule",
            line(headings),
            *(text for rows in groups for text in [r"\midrule", *map(line, rows)]),
            r"\bottomrule",
            r"\end{tabular}",
        ]
    )


def _records(rankings: list[Ranking]) -> list[dict[str, object]]:
    """One flat record a row, at full precision. Whatever was not measured is None."""
    measured = {name for ranking in rankings for entry in ranking.entries for name in entry.row.metrics}
    first = dict.fromkeys(name for ranking in rankings for name in LAYOUTS[ranking.task].metrics)
    names = [*first, *sorted(measured - {*first, *_RUN_FIELDS})]
    has_songs = any(ranking.task != Row.task for ranking in rankings)
    spreads = names if has_seeds(rankings) else []
    flat: list[dict[str, object]] = []
    for entry in (entry for ranking in rankings for entry in ranking.entries):
        row, speed = entry.row, entry.row.figure("times_real_time")
        real_time = None if speed is None else speed >= REAL_TIME
        names_of_run = (entry.label, row.model, row.overrides, row.sweep, row.run_id)
        standing = (entry.rank, entry.pareto, entry.recommended, real_time)
        flat.append(
            {
                "capture": row.capture,
                "data_hash": row.data_hash,
                **{name: getattr(row, name) for name in _SONG_FIELDS if has_songs},
                **dict(zip(_RUN_FIELDS, (*names_of_run, *standing), strict=True)),
                **{name: row.figure(name) for name in names},
                "faults": wording.fault_words(row),
                "usable": is_usable(row),
                "seeds": len(row.seeds) or 1,
                **{f"{name}_sd": row.spread.get(name) for name in spreads},
            }
        )
    return flat


def _json(rankings: list[Ranking], min_speed: float) -> str:
    body = {"format": FORMAT, "format_version": FORMAT_VERSION, "min_speed": min_speed}
    return json.dumps({**body, "runs": _records(rankings)}, indent=2)


def _csv(rankings: list[Ranking]) -> str:
    flat = _records(rankings)
    headings = (
        list(flat[0])
        if flat
        else ["capture", "data_hash", *_RUN_FIELDS, *LAYOUTS[Row.task].metrics, "faults", "usable", "seeds"]
    )
    return csv_text([headings, *(record.values() for record in flat)])
