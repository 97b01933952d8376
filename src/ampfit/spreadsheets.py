"""The cells of workbooks and CSV files, as people save them."""

import csv
import datetime
import io
import re
import unicodedata
import zipfile
import zlib
from contextlib import suppress

import charset_normalizer
from python_calamine import CalamineError, CalamineWorkbook, CellError, MergedCellsNotSupported, PasswordError

from ampfit.errors import FormatError

Rows = list[list[str]]

MAX_ROWS = 100_000
_MAX_CELLS = 2_000_000
_MAX_UNZIPPED_BYTES = 128 * 2**20
# A value past row 99,999 or column ZZ of an xlsx file, or in or after that many repeated rows of an ods file.
_FAR_CELL = re.compile(
    rb'<c r="(?:[A-Z]+\d{6,}|[A-Z]{3}\d+)"[^>]*(?<!/)>(?!</c>)'
    rb'|rows-repeated="\d{6,}"(?:(?!</table:table>)[\s\S])*?value-type'
)
_ZIP, _XLS = b"PK\3\4", b"\xd0\xcf\x11\xe0"
# With every code page to choose from, short Western tables are often read as Polish or Japanese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_DELIMITERS = ",;\t|"
_TOO_LARGE = f"is far too large: the limit is {MAX_ROWS:,} rows. Copy only the table to a new file."


def folded(text: str) -> str:
    """In lower case, without accents, invisible marks or extra spaces."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join("".join(letters).casefold().split())


def decoded(content: bytes, where: str) -> str:
    """The text of a table. Another code page than these changes letters, but never a number."""
    if (match := charset_normalizer.from_bytes(content, threshold=1, cp_isolation=_ENCODINGS).best()) is None:
        raise FormatError(f"{where}: is neither text nor a workbook. Save it as CSV or xlsx.")
    return str(match)


def csv_readings(text: str, where: str) -> dict[str, Rows]:
    """The rows that each delimiter gives. Only the caller knows which make sense."""
    # Joined exports have a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    text = io.StringIO(text, newline=None).read().translate(dict.fromkeys(map(ord, "\ufeff\x1a\0")))
    end = text.find("\n", len(text.rstrip(f"{_DELIMITERS} \n")))  # a spreadsheet may export empty rows
    text = text[: end + 1] or text
    if text.count("\n") > MAX_ROWS:
        raise FormatError(f"{where}: {_TOO_LARGE}")
    readings = {}
    for delimiter in _DELIMITERS:
        with suppress(csv.Error):
            readings[delimiter] = list(
                csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            )
    if not readings:
        raise FormatError(f"{where}: cannot be read as CSV. Export it again.")
    return readings


def check_quotes(text: str, rows: Rows, where: str) -> None:
    if text.count('"') % 2 and rows and rows[-1] and rows[-1][-1].endswith("\n"):
        raise FormatError(f"{where}, row {len(rows)}: a quotation mark is never closed. Correct it.")


def is_workbook(content: bytes) -> bool:
    """By its content, since extensions are often wrong. Any zip file may be one."""
    return content.startswith((_ZIP, _XLS))


def workbook_tabs(content: bytes, where: str) -> dict[str, Rows]:
    """The rows of each tab of an xlsx, xls or ods file."""
    if _unzips_too_large(content):
        raise FormatError(f"{where}: {_TOO_LARGE}")
    tabs = {}
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in workbook.sheet_names:
            try:
                tab = workbook.get_sheet_by_name(name, load_merged_cells=True)
                merged = tab.merged_cell_ranges
            except MergedCellsNotSupported:  # ods
                tab, merged = workbook.get_sheet_by_name(name, load_merged_cells=False), []
            height, width = (last + 1 for last in tab.end or (0, 0))
            if height * width > _MAX_CELLS:
                raise FormatError(f"{where}, {name}: {_TOO_LARGE}")
            rows = tab.to_python(skip_empty_area=False, preserve_errors=True)
            tabs[name] = [list(map(cell_text, row)) for row in rows]
            for (top, column), (bottom, _) in merged:
                _fill_down(tabs[name], column, top, bottom)
    except PasswordError:
        raise FormatError(f"{where}: is locked by a password. Save it without one.") from None
    except CalamineError as error:
        raise FormatError(f"{where}: is damaged, or no workbook. Save it as CSV or xlsx.") from error
    return tabs


def _fill_down(rows: Rows, column: int, top: int, bottom: int) -> None:
    """A cell that is merged over several rows counts for each of them, unless the row is empty."""
    if top < len(rows) and column < len(rows[top]) and (text := rows[top][column]):
        for row in map(rows.__getitem__, range(top + 1, min(bottom + 1, len(rows)))):
            if row[column]:
                return
            row[column] = text if any(row) else ""


def _unzips_too_large(content: bytes) -> bool:
    """Calamine allocates every cell up to the farthest one, and ends the process if memory runs out."""
    damage = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)  # calamine reports it
    with suppress(*damage), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [one for one in archive.infolist() if one.filename.endswith((".xml", ".bin"))]
        if sum(member.file_size for member in members) > _MAX_UNZIPPED_BYTES:
            return True
        for member in members:
            with archive.open(member) as file:
                rows = 0
                while piece := file.read(2**20):
                    rows += piece.count(b"</c></row>") + piece.count(b"</table:table-row>")
                    if rows > MAX_ROWS or _FAR_CELL.search(piece):
                        return True
    return False


def cell_text(cell: object) -> str:
    """As a CSV file would have it."""
    if isinstance(cell, datetime.timedelta):
        return f"{cell // datetime.timedelta(hours=1)}:{cell.seconds // 60 % 60:02}"
    if isinstance(cell, CellError):
        return cell.value
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "" if cell is None else str(cell)
