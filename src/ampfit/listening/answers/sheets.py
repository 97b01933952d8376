"""Spreadsheets and text files as people save them."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from ampfit.errors import FormatError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def folded(text: str) -> str:
    """In lower case, without accents, invisible marks or extra spaces."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join("".join(letters).casefold().split())


def number_in(cell: str) -> float | None:
    """'4', '4.0' or '4,0', also with a label after it, as in '4 - good'."""
    match = re.fullmatch(r"['+]?(\d{1,3}(?:[.,]\d+)?(?:e[+-]?\d\d?)?)(?:[ .:=()-]+[a-z][a-z )]*)?", cell)
    return float(match[1].replace(",", ".")) if match else None


def decoded(content: bytes, where: str) -> str:
    """Answers are digits and a few words, so a wrong guess at a legacy code page cannot change one."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text[:100]:  # a stray one in a listener's comment does no harm
            return text.replace("\0", "")
    raise FormatError(f"{where}: not a text file or an xlsx workbook. Save it as CSV or xlsx.")


def csv_sheet(text: str, where: str) -> Sheet:
    readings = []
    for delimiter in ",;\t|":
        try:
            lines = io.StringIO(text, newline=None)
            readings.append(list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
        except csv.Error:
            continue
    if not readings:
        raise FormatError(f"{where}: cannot be read as CSV. Export it again.")
    rows = max(readings, key=_plausibility)
    for number, row in enumerate(rows, 1):
        if text.count('"') % 2 and row and row[-1].endswith("\n") and number == len(rows):
            raise FormatError(f"{where}, row {number}: a quotation mark is never closed. Correct it.")
    return _sheet(rows, where)


def _plausibility(rows: list[list[str]]) -> tuple[int, int]:
    """Answers set apart count before cells, since comments can hold more commas than a row has semicolons."""
    split = [row for row in rows if len(row) > 1]
    answers = sum(bool(_ANSWER.fullmatch(cell)) for row in split for cell in row)
    return answers, sum(len(row) - 1 for row in split)


def workbook_sheets(content: bytes, where: str) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            workbook = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise FormatError(f"{where}: a damaged workbook. Export it again.") from error
    return [
        _sheet(
            [["" if cell is None else str(cell) for cell in row] for row in tab.values],
            f"{where}, {tab.title}",
        )
        for tab in workbook.worksheets
    ]


def _sheet(lines: list[list[str]], where: str) -> Sheet:
    rows = (SheetRow(number, tuple(map(folded, cells))) for number, cells in enumerate(lines, 1))
    return Sheet(where, tuple(row for row in rows if any(row.cells)))
