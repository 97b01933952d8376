"""The cells of spreadsheets and text files, as people save them."""

import codecs
import csv
import io
import unicodedata
import warnings
from contextlib import suppress

from ampfit.errors import FormatError

Rows = list[list[str]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def folded(text: str) -> str:
    """In lower case, without accents, invisible marks or extra spaces."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join("".join(letters).casefold().split())


def decoded(content: bytes, where: str) -> str:
    """A legacy code page is guessed, which may change a letter but never a number."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text[:100]:  # a stray one in a comment does no harm
            return text.replace("\0", "")
    raise FormatError(f"{where}: not a text file or an xlsx workbook. Save it as CSV or xlsx.")


def csv_readings(text: str, where: str) -> dict[str, Rows]:
    """The rows that each delimiter gives. Only the caller knows which make sense."""
    readings = {}
    for delimiter in ",;\t|":
        with suppress(csv.Error):
            lines = io.StringIO(text, newline=None)
            readings[delimiter] = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    if not readings:
        raise FormatError(f"{where}: cannot be read as CSV. Export it again.")
    return readings


def check_quotes(text: str, rows: Rows, where: str) -> None:
    if text.count('"') % 2 and rows and rows[-1] and rows[-1][-1].endswith("\n"):
        raise FormatError(f"{where}, row {len(rows)}: a quotation mark is never closed. Correct it.")


def workbook_tabs(content: bytes, where: str, corner: tuple[int, int] | None = None) -> dict[str, Rows]:
    """The rows of each tab of an xlsx file. `corner` is the last row and column to read."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            workbook = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise FormatError(f"{where}: a damaged workbook. Export it again.") from error
    tabs = {}
    for tab in workbook.worksheets:
        size = tab.max_row, tab.max_column
        height, width = map(min, size, corner or size)
        rows = tab.iter_rows(1, height, 1, width, values_only=True)
        tabs[tab.title] = [["" if cell is None else str(cell) for cell in row] for row in rows]
    return tabs
