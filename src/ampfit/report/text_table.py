"""The comparison table for a terminal: plain ASCII, fitted to its width."""

import textwrap

from rich.cells import cell_len

from ampfit.evaluation.ranking import Entry, Ranking
from ampfit.report import wording
from ampfit.report.columns import Column, columns, group_title

_GAP = "  "
_MARKS = {">": "recommended", "*": "Pareto front: no model is both better and faster"}
_SHORTEST_NAME_COLUMN = len("> Model")


def text_table(rankings: list[Ranking], width: int) -> str:
    entries = [entry for ranking in rankings for entry in ranking.entries]
    lengths = [cell_len(_name(entry)) for entry in entries]
    shown = {column: _column_width(column, entries) for column in columns(rankings)}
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
        notes = (wording.recommendation(ranking), wording.baseline(ranking))
        lines = [
            wording.one_line(group_title(ranking, rankings)),
            line("", [column.heading[0] for column in shown]).rstrip(),
            line("  Model", [column.heading[1] for column in shown]),
            _GAP + "-" * (names + _figures_width(shown) - len(_GAP)),
            *(line(_name(entry), [column.cell(entry.row) for column in shown]) for entry in ranking.entries),
            "",
            *(_wrapped(note, width, _GAP) for note in notes if note),
        ]
        blocks.append("\n".join(lines))
    return "\n\n".join([*blocks, "\n".join(_wrapped(line, width) for line in _legend(rankings))])


def _legend(rankings: list[Ranking]) -> list[str]:
    marks = {_name(entry)[0] for ranking in rankings for entry in ranking.entries}
    lines = ["ESR: error energy over signal energy, lower is better. Speed: times real time."]
    if explained := [f"{mark} {meaning}" for mark, meaning in _MARKS.items() if mark in marks]:
        lines.append("   ".join(explained))
    if len({ranking.capture for ranking in rankings}) < len(rankings):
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
