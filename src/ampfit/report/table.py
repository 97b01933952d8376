"""The comparison table, in each style. Names that users typed stay text in all of them."""

import csv
import io
import json
import re
import shutil
from collections.abc import Iterable

from ampfit.errors import ConfigError
from ampfit.evaluation.ranking import REAL_TIME, Ranking, Row, rank
from ampfit.report import wording
from ampfit.report.columns import choice, columns, group_title
from ampfit.report.text_table import text_table

STYLES = ("text", "markdown", "csv", "json", "latex")
FORMAT, FORMAT_VERSION = "ampfit-comparison", 1

_TEXT_WIDTHS = (80, 100, 140)  # the least, without a terminal, and the most
_RUN_FIELDS = ("label", "model", "overrides", "sweep", "run_id", "rank", "pareto", "recommended", "real_time")
_CSV_METRICS = (
    *("weights", "validation_esr", "esr", "esr_low", "esr_high", "peak_error", "mean_absolute_error"),
    *("times_real_time", "training_seconds"),
)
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


def format_table(
    rows: Iterable[Row], style: str = "text", min_speed: float = REAL_TIME, width: int | None = None
) -> str:
    """Rank the rows and lay them out, without a final newline. `width` defaults to the terminal's."""
    if style not in STYLES:
        raise ConfigError(f"There is no table style {style!r}. Choose one of: {', '.join(STYLES)}.")
    rankings = rank(rows, min_speed)
    if style == "csv":
        return _csv(rankings)
    if style == "json":
        return _json(rankings, min_speed)
    if not rankings:
        return "No runs to compare."
    if style == "text":
        least, usual, most = _TEXT_WIDTHS
        terminal = shutil.get_terminal_size((usual, 24)).columns
        return text_table(rankings, width or min(max(terminal, least), most))
    return _markdown(rankings) if style == "markdown" else _latex(rankings)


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
    return ["Device", "Model", "Choice", *(column.title for column in shown)], groups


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
        blocks.append(escaped(f"{wording.recommendation(ranking)} {wording.baseline(ranking) or ''}".strip()))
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
    """One flat record a run, at full precision. Whatever was not measured is None."""
    measured = {name for ranking in rankings for entry in ranking.entries for name in entry.row.metrics}
    names = [*_CSV_METRICS, *sorted(measured - {*_CSV_METRICS, *_RUN_FIELDS})]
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
                **dict(zip(_RUN_FIELDS, (*names_of_run, *standing), strict=True)),
                **{name: row.figure(name) for name in names},
            }
        )
    return flat


def _json(rankings: list[Ranking], min_speed: float) -> str:
    body = {"format": FORMAT, "format_version": FORMAT_VERSION, "min_speed": min_speed}
    return json.dumps({**body, "runs": _records(rankings)}, indent=2)


def _csv(rankings: list[Ranking]) -> str:
    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = wording.one_line(value)
        # A spreadsheet would run such a cell as a formula.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    flat = _records(rankings)
    headings = list(flat[0]) if flat else ["capture", "data_hash", *_RUN_FIELDS, *_CSV_METRICS]
    out = io.StringIO()
    lines = [headings, *(record.values() for record in flat)]
    csv.writer(out, lineterminator="\n").writerows(map(cell, line) for line in lines)
    return out.getvalue().removesuffix("\n")
