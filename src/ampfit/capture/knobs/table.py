"""The table of a capture with knobs: a row for each take, with its dry file, its wet file and its setting."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ampfit.capture.knobs.values import DoubtfulCell, read_column, settings_of
from ampfit.config.knobs import MAX_KNOBS, Knob, Setting, Value
from ampfit.errors import AudioError, FormatError
from ampfit.files import read_at_most, write_text
from ampfit.spreadsheets import Rows, check_quotes, csv_readings, decoded, folded, is_workbook, workbook_tabs

_MOST_BYTES = 8 * 2**20
_MOST_TAKES = 5000
_HEADING_WITHIN_ROWS = 30
# The first pair that is there counts, so that a knob may be called "wet" or "output".
_FILE_HEADINGS = (
    (r"(dry|di|input)[ _-]?(file ?name|file|path)", r"(wet|output|target)[ _-]?(file ?name|file|path)"),
    ("dry", "wet"),
    ("di|input", "wet|target|reamp|output"),
)
_NO_KNOB = re.compile(
    r"(note|comment|remark|nota|comentario|commentaire)s?|notiz(en)?|kommentare?|description"
    r"|take|name|date|timestamp|duration|id|index|no\.?|#|unnamed: \d+"
)
_FORMULA = ("=", "+", "-", "@")


class TableError(AudioError):
    """A table of settings that cannot be used."""


@dataclass(frozen=True)
class Cells:
    """A table's text. Rows are keyed by the number that a spreadsheet shows; `dry` and `wet` are columns."""

    path: Path
    headings: tuple[str, ...]
    rows: dict[int, tuple[str, ...]]
    dry: int
    wet: int
    delimiter: str  # empty for a workbook

    @property
    def knob_columns(self) -> list[int]:
        return [
            column
            for column, heading in enumerate(self.headings)
            if heading and column not in (self.dry, self.wet) and not _NO_KNOB.fullmatch(folded(heading))
        ]

    def error(self, row: int, column: int, problem: str) -> TableError:
        name = f"'{self.headings[column]}'" if self.headings[column] else str(column + 1)
        return TableError(f"{self.path}, row {row}, column {name}: {problem}")


@dataclass(frozen=True)
class Row:
    """`dry` and `wet` are as typed."""

    number: int
    dry: str
    wet: str
    setting: dict[str, Value]


@dataclass(frozen=True)
class Table:
    cells: Cells
    rows: tuple[Row, ...]
    knobs: tuple[Knob, ...]


def read_table(path: Path) -> Table:
    """The files that it names are not looked for."""
    return table_of(read_cells(path))


def table_of(cells: Cells) -> Table:
    _check_headings(cells)
    for number, row in cells.rows.items():
        _check_row(cells, number, row)
    columns = []
    for column in cells.knob_columns:
        texts = [row[column] for row in cells.rows.values()]
        try:
            columns.append(read_column(cells.headings[column], texts, cells.delimiter in (",", "")))
        except DoubtfulCell as doubt:
            raise cells.error(list(cells.rows)[doubt.index], column, doubt.problem) from None
    rows = (
        Row(number, row[cells.dry], row[cells.wet], setting)
        for (number, row), setting in zip(cells.rows.items(), settings_of(columns), strict=True)
    )
    return Table(cells, tuple(rows), tuple(column.knob for column in columns))


def read_cells(path: Path) -> Cells:
    """Without the rows that are blank, a remark, or the headings again."""
    try:
        found = list(_tables_in(path))
    except FormatError as error:
        raise TableError(str(error)) from None
    except OSError as error:
        raise TableError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if not found:
        raise TableError(
            f"{path}: no row has the headings 'dry' and 'wet'. Begin it with a row such as dry,wet,gain,tone."
        )
    if len(filled := [cells for cells in found if cells.rows] or found[:1]) > 1:
        raise TableError(f"{path}: {len(filled)} of its sheets list takes. Put them all on one.")
    return filled[0]


def write_table(path: Path, takes: Iterable[tuple[str, str, Setting]]) -> None:
    """From each take's dry file, wet file and setting."""
    rows = [{"dry file": dry, "wet file": wet, **setting} for dry, wet, setting in takes]
    headings = list(rows[0])
    if not {"dry", "wet"} & set(map(folded, headings)):
        headings[:2] = "dry", "wet"
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_cell, row) for row in [headings, *(row.values() for row in rows)])
    write_text(path, text.getvalue())


def _as_cell(value: Value) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA) else value
    return f"{value:.12g}"


def _tables_in(path: Path) -> Iterator[Cells]:
    if (content := read_at_most(path, _MOST_BYTES)) is None:
        raise FormatError(f"{path}: is far larger than any table of settings. Check the path.")
    if is_workbook(content):
        yield from filter(None, (cells_of(path, rows) for rows in workbook_tabs(content, str(path)).values()))
        return
    text = decoded(content, str(path))
    for delimiter, rows in csv_readings(text, str(path)).items():
        if cells := cells_of(path, rows, delimiter):
            check_quotes(text, rows, str(path))
            yield cells
            return


def cells_of(path: Path, lines: Rows, delimiter: str = "", first_number: int = 1) -> Cells | None:
    """What stands under the first line that has the headings dry and wet. None if no line has."""
    for at, line in enumerate(lines[:_HEADING_WITHIN_ROWS]):
        headings = tuple(" ".join(unicodedata.normalize("NFC", _text(cell)).split()) for cell in line)
        if not (columns := _file_columns(headings)):
            continue
        cells = Cells(path, headings, {}, *columns, delimiter)
        read = [*columns, *cells.knob_columns]
        for number, below in enumerate(lines[at + 1 :], at + 1 + first_number):
            row = (*map(_text, below), *[""] * (len(headings) - len(below)))
            is_remark = bool(row[0].startswith(("#", "```")) and not any(row[1:]))
            is_heading = [folded(row[i]) for i in columns] == [folded(headings[i]) for i in columns]
            if any(row[column] for column in read) and not (is_remark or is_heading):
                cells.rows[number] = row
            if len(cells.rows) > _MOST_TAKES:
                raise TableError(f"{path}: has over {_MOST_TAKES:,} rows. Use fewer takes.")
        return cells
    return None


def _file_columns(headings: Sequence[str]) -> tuple[int, int] | None:
    names = [folded(heading).strip("#: ") for heading in headings]
    for patterns in _FILE_HEADINGS:
        dry, wet = ([i for i, name in enumerate(names) if re.fullmatch(one, name)] for one in patterns)
        if dry and wet:
            return dry[0], wet[0]
    return None


def _text(cell: str) -> str:
    """Without invisible marks, or what keeps a spreadsheet from taking it for a formula or a number."""
    text = "".join(c for c in cell if unicodedata.category(c) != "Cf").strip()
    if formula := re.fullmatch(r'="(.*)"', text):
        return formula[1]
    return re.sub(r"^'(?=[-=+@\d])(?!.*'$)", "", text)


def _check_headings(cells: Cells) -> None:
    names = [folded(cells.headings[column]) for column in (cells.dry, cells.wet, *cells.knob_columns)]
    if not 0 < len(cells.knob_columns) <= MAX_KNOBS:
        raise TableError(
            f"{cells.path}: has {len(cells.knob_columns) or 'no'} columns of knobs. Give it one for each "
            f"knob that you turned, up to {MAX_KNOBS}."
        )
    for column in cells.knob_columns:
        heading = cells.headings[column]
        if names.count(folded(heading)) > 1:
            raise TableError(f"{cells.path}: two columns are called '{heading}'. Rename or delete one.")
        if "=" in heading:
            raise TableError(f"{cells.path}: the heading '{heading}' holds '='. Give just the knob's name.")


def _check_row(cells: Cells, number: int, row: Sequence[str]) -> None:
    width = max(column for column, heading in enumerate(cells.headings) if heading) + 1
    # A decimal comma pushes the last number into the notes, and what was there off the end.
    is_pushed = len(row) > len(cells.headings) and row[width - 1].isdecimal()
    if any(row[width:]) or (is_pushed and width - 1 not in cells.knob_columns):
        comma = "Write 7.5 and not 7,5, put a name with a comma in quotes, and give" * (
            cells.delimiter == ","
        )
        raise TableError(
            f"{cells.path}, row {number}: has more cells than there are headings, so it may be shifted. "
            f"{comma or 'Give'} each column a heading, such as notes."
        )
    for column in (cells.dry, cells.wet):
        if not row[column]:
            raise cells.error(number, column, "it is blank. Name the file, or delete the row.")
    for column in range(min(cells.dry, cells.wet), width):  # further left, it numbers the rows
        if row[column] and not cells.headings[column]:
            raise cells.error(number, column, "it has no heading. Name its knob, or call it notes.")
