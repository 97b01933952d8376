"""Rows in, text out: the one way to lay out a table for a terminal or a spreadsheet."""

import csv
import io
import unicodedata
from collections.abc import Container, Iterable, Sequence

from rich.box import Box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

# No borders, and a rule under the headings in ASCII, which every terminal and log file can show.
_BOX = Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_GAP = 2
_UNLIMITED = 100_000


def one_line(text: str) -> str:
    """Users' text without the characters that would break a row or drive a terminal."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in text)


def text_table(
    rows: Iterable[Sequence[str]],
    headings: Sequence[str] = (),
    *,
    right: Container[int] = (),
    width: int = _UNLIMITED,
) -> str:
    """Aligned columns, without a final newline. Cells are plain text: never markup, cut or wrapped.

    A heading may have several lines. The columns numbered in `right` are aligned to the right.
    A first cell that would make the table wider than `width` gets a line of its own, above its row.
    """
    body = [[one_line(cell) for cell in row] for row in rows]
    titles = [[one_line(line) for line in heading.split("\n")] for heading in headings]
    titles = titles or [[""] for _ in (body[0] if body else ())]
    sizes = [max(map(cell_len, [*title, *(row[n] for row in body)])) for n, title in enumerate(titles)]
    if not sizes:
        return ""
    room = max(width - sum(size + _GAP for size in sizes[1:]), *map(cell_len, titles[0]))

    table = Table(box=_BOX, show_header=bool(headings), show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for number, title in enumerate(titles):
        table.add_column(Text("\n".join(title)), justify="right" if number in right else "left", no_wrap=True)
    for first, *rest in body:
        table.add_row(*map(Text, [first if cell_len(first) <= room else "", *rest]))
    output = io.StringIO()
    Console(file=output, width=_UNLIMITED, height=1, color_system=None, force_jupyter=False).print(table)

    lines = [line.rstrip() for line in output.getvalue().splitlines()]
    for number, (first, *_) in enumerate(body, len(lines) - len(body)):
        if cell_len(first) > room:
            lines[number] = f"{first}\n{lines[number]}"
    return "\n".join(lines)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Without a final newline. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = one_line(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return output.getvalue().removesuffix("\n")
