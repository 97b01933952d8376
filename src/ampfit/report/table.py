"""The comparison table, in each style. Names that users typed stay text in all of them."""

import csv
import io
import json
import re
import shutil
import textwrap
from collections.abc import Iterable
from itertools import groupby

from rich.cells import cell_len

from ampfit.errors import ConfigError
from ampfit.evaluation.ranking import REAL_TIME, Entry, Ranking, Row, rank
from ampfit.report import wording
from ampfit.report.layouts import KNOB_COLUMNS, KNOB_LEGEND, LAYOUTS, Column
from ampfit.report.verdict import is_usable
from ampfit.report.wording import MISSING

RUN_ID_CHARACTERS = 8

_GAP = "  "
_MARKS = {">": "first choice", "*": "Pareto front: no model is both better and faster"}
_SHORTEST_NAME_COLUMN = len("> Model")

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


_RUN = Column(("", "Run"), lambda row: row.run_id[:RUN_ID_CHARACTERS] or MISSING)
_FAULTS = Column(("", "Faults"), lambda row: wording.fault_words(row) or MISSING)


def columns(rankings: list[Ranking]) -> list[Column]:
    """The figures after the model's name, for one task. Namesakes get their ids, to promote them by."""
    names = [[entry.row.model for entry in ranking.entries if entry.row.run_id] for ranking in rankings]
    namesakes = any(len(set(group)) < len(group) for group in names)
    tested = any(entry.row.faults is not None for ranking in rankings for entry in ranking.entries)
    figures = list(LAYOUTS[rankings[0].task].columns)
    if _has_knobs(rankings):  # their columns take the room of the absolute errors
        figures = [column for column in figures if column.heading[1] != "error"]
        after = 1 + [column.title for column in figures].index("95% interval")
        figures[after:after] = KNOB_COLUMNS
    return [*figures, *[_FAULTS] * tested, *[_RUN] * namesakes]


def _has_knobs(rankings: list[Ranking]) -> bool:
    return any(ranking.shared_figure("trained_settings") for ranking in rankings)


def choice(entry: Entry) -> str:
    if entry.recommended:
        return "best so far" if is_usable(entry.row) is False else "recommended"
    return "Pareto" if entry.pareto else ""


def group_title(ranking: Ranking, rankings: list[Ranking]) -> str:
    """The capture's name, and its data's hash if the table holds other data under that name."""
    title = (
        f"{ranking.capture} (data {ranking.data_hash[:8]})"
        if _has_twin(ranking, rankings)
        else ranking.capture
    )
    if ranking.tested_on:
        return f"{title}: {ranking.task} of {wording.STEM_WORDS[ranking.tested_on]}"
    return title if ranking.task == Row.task else f"{title}: {ranking.task}"


def _has_twin(ranking: Ranking, rankings: list[Ranking]) -> bool:
    return any(
        other.capture == ranking.capture and other.data_hash != ranking.data_hash for other in rankings
    )


def rankings_of(rows: Iterable[Row], min_speed: float = REAL_TIME) -> list[Ranking]:
    """Task by task."""
    rankings = rank((view for row in rows for view in LAYOUTS[row.task].views(row)), min_speed)
    return [ranking for task in LAYOUTS for ranking in rankings if ranking.task == task]


def text_table(rankings: list[Ranking], width: int) -> str:
    entries = [entry for ranking in rankings for entry in ranking.entries]
    lengths = [cell_len(_name(entry)) for entry in entries]
    # A terminal has no room for the faults' column, so the notes below it name them.
    shown = {column: _column_width(column, entries) for column in columns(rankings) if column != _FAULTS}
    if max(lengths) + _figures_width(shown) > width:
        shown = {column: size for column, size in shown.items() if not column.optional}
    # A name that does not fit gets a line of its own.
    names = max([_SHORTEST_NAME_COLUMN, *(n for n in lengths if n + _figures_width(shown) <= width)])

    def line(name: str, cells: list[str]) -> str:
        figures = "".join(_GAP + cell.rjust(size) for cell, size in zip(cells, shown.values(), strict=True))
        if cell_len(name) > names:
            return f"{name}\n{' ' * names}{figures}"
        return name + " " * (names - cell_len(name)) + figures

    blocks = []
    for ranking in rankings:
        lines = [
            wording.one_line(group_title(ranking, rankings)),
            line("", [column.heading[0] for column in shown]).rstrip(),
            line("  Model", [column.heading[1] for column in shown]),
            _GAP + "-" * (names + _figures_width(shown) - len(_GAP)),
            *(line(_name(entry), [column.cell(entry.row) for column in shown]) for entry in ranking.entries),
            "",
            *(_wrapped(note, width, _GAP) for note in _notes(ranking)),
        ]
        blocks.append("\n".join(lines))
    return "\n\n".join([*blocks, "\n".join(_wrapped(line, width) for line in _legend(rankings))])


def _notes(ranking: Ranking) -> list[str]:
    return [note for note in LAYOUTS[ranking.task].notes(ranking) if note]


def _legend(rankings: list[Ranking]) -> list[str]:
    marks = {_name(entry)[0] for ranking in rankings for entry in ranking.entries}
    lines = [LAYOUTS[rankings[0].task].legend, *[KNOB_LEGEND] * _has_knobs(rankings)]
    if explained := [f"{mark} {meaning}" for mark, meaning in _MARKS.items() if mark in marks]:
        lines.append("   ".join(explained))
    if any(_has_twin(ranking, rankings) for ranking in rankings):
        lines.append("Runs on different data are ranked apart.")
    return lines


def _name(entry: Entry) -> str:
    mark = ">" if entry.recommended else "*" if entry.pareto else " "
    return f"{mark} {wording.one_line(entry.label)}"


def _column_width(column: Column, entries: list[Entry]) -> int:
    return max(map(len, [*column.heading, *(column.cell(entry.row) for entry in entries)]))


def _figures_width(shown: dict[Column, int]) -> int:
    return sum(len(_GAP) + size for size in shown.values())


def _wrapped(text: str, width: int, indent: str = "") -> str:
    return textwrap.fill(wording.one_line(text), width, initial_indent=indent, subsequent_indent=indent)


def format_table(
    rows: Iterable[Row], style: str = "text", min_speed: float = REAL_TIME, width: int | None = None
) -> str:
    """Rank the rows and lay them out, without a final newline. `width` defaults to the terminal's."""
    if style not in STYLES:
        raise ConfigError(f"There is no table style {style!r}. Choose one of: {', '.join(STYLES)}.")
    rankings = rankings_of(rows, min_speed)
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
        return "\n\n".join(text_table(each, width or min(max(terminal, least), most)) for each in tasks)
    return "\n\n".join(map(_markdown if style == "markdown" else _latex, tasks))


def _grid(rankings: list[Ranking]) -> tuple[list[str], list[list[list[str]]]]:
    """The headings, and each ranking's rows. The first three columns hold words, the rest figures."""
    shown = columns(rankings)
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
        return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", wording.one_line(text))

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(escaped, cells))} |"

    headings, groups = _grid(rankings)
    rule = "|" + "---|" * 3 + "--:|" * (len(headings) - 3)
    blocks = []
    for ranking, rows in zip(rankings, groups, strict=True):
        blocks.append("\n".join([line(headings), rule, *map(line, rows)]))
        blocks.append(escaped(" ".join(_notes(ranking))))
    return "\n\n".join(blocks)


def _latex(rankings: list[Ranking]) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(wording.one_line(cell).translate(_LATEX_SPECIALS) for cell in cells) + r" \\"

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
        else ["capture", "data_hash", *_RUN_FIELDS, *LAYOUTS[Row.task].metrics, "faults", "usable"]
    )
    return csv_text([headings, *(record.values() for record in flat)])


def csv_text(lines: Iterable[Iterable[object]]) -> str:
    """Without a final newline."""

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = wording.one_line(value)
        # A spreadsheet would run such a cell as a formula.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(cell, line) for line in lines)
    return out.getvalue().removesuffix("\n")
