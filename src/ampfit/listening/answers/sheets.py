"""Sheets of answers: their rows, and the numbers in their cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ampfit.errors import FormatError
from ampfit.spreadsheets import check_quotes, csv_readings, folded, workbook_tabs

_SKIPPED = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "n/a", "na", "#n/a", "nan", "null", "none", "ns/nc"}
_ANSWER = re.compile(r"\s*((audio |clip )?\d+([.,]\d+)?|yes|no|s[ií])\s*", re.IGNORECASE)
HEADING_WITHIN_ROWS = 20


@dataclass(frozen=True)
class SheetRow:
    number: int  # as a spreadsheet shows it
    cells: tuple[str, ...]  # folded

    def cell(self, column: int) -> str:
        """Empty for a skipped question."""
        return self.cells[column] if column < len(self.cells) and self.cells[column] not in _SKIPPED else ""


@dataclass(frozen=True)
class Sheet:
    where: str
    rows: tuple[SheetRow, ...]  # without the blank ones

    def rows_under(self, heading: SheetRow) -> Iterator[SheetRow]:
        for row in self.rows:
            if row.number > heading.number and row.cells != heading.cells:
                if any(row.cells[len(heading.cells) :]):
                    raise self.error(row, "has more cells than there are headings, so it may be shifted")
                yield row

    def error(self, row: SheetRow, problem: str) -> FormatError:
        return FormatError(
            f"{self.where}, row {row.number}: {problem}. Correct or clear it, or delete the row."
        )


def number_in(cell: str) -> float | None:
    """'4', '4.0' or '4,0', also with a label after it, as in '4 - good'."""
    match = re.fullmatch(r"['+]?(\d{1,3}(?:[.,]\d+)?(?:e[+-]?\d\d?)?)(?:[ .:=()-]+[a-z][a-z )]*)?", cell)
    return float(match[1].replace(",", ".")) if match else None


def csv_sheet(text: str, where: str) -> Sheet:
    rows = max(csv_readings(text, where).values(), key=_plausibility)
    check_quotes(text, rows, where)
    return _sheet(rows, where)


def _plausibility(rows: list[list[str]]) -> tuple[int, int]:
    """Answers set apart count before cells, since comments can hold more commas than a row has semicolons."""
    split = [row for row in rows if len(row) > 1]
    answers = sum(bool(_ANSWER.fullmatch(cell)) for row in split for cell in row)
    return answers, sum(len(row) - 1 for row in split)


def workbook_sheets(content: bytes, where: str) -> list[Sheet]:
    return [_sheet(rows, f"{where}, {title}") for title, rows in workbook_tabs(content, where).items()]


def _sheet(lines: list[list[str]], where: str) -> Sheet:
    rows = (SheetRow(number, tuple(map(folded, cells))) for number, cells in enumerate(lines, 1))
    return Sheet(where, tuple(row for row in rows if any(row.cells)))
