"""Reading a file of answers, whose kind is told from its content."""

import io
import zipfile
import zlib
from pathlib import Path, PurePath

from ampfit.errors import FormatError
from ampfit.listening.forms_answers import read_forms
from ampfit.listening.page_answers import ANSWER_KIND, parse_answer, unblind
from ampfit.listening.responses import Keyring, Reading
from ampfit.listening.sheets import Sheet, csv_sheet, decoded, workbook_sheets
from ampfit.listening.webmushra_answers import read_webmushra

_MOST_BYTES = 64 * 2**20
_TOO_LARGE = "is far larger than any file of answers. Check the path."


def is_clutter(path: PurePath) -> bool:
    """What file managers and office programs leave in a folder."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return hidden or path.name.lower() in ("thumbs.db", "desktop.ini")


def file_content(path: Path) -> bytes:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise FormatError(f"{path}: {_TOO_LARGE}")
        return path.read_bytes()
    except OSError as error:
        raise FormatError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error


def read_answers(content: bytes, where: str, keyring: Keyring) -> list[Reading]:
    if not content.startswith(b"PK\3\4"):
        return _read_text(content, where, keyring)
    members = _unzipped(content, where)
    if "xl/workbook.xml" in members:
        return _read_sheets(workbook_sheets(content, where), where, keyring)
    if "mimetype" in members or not members:
        raise FormatError(f"{where}: not a kind of spreadsheet that ampfit reads. Save it as CSV or xlsx.")
    # Google Forms downloads its CSV inside a zip.
    return [
        found for name, text in members.items() for found in _read_text(text, f"{where}, {name}", keyring)
    ]


def _unzipped(content: bytes, where: str) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = [
                e for e in archive.infolist() if not e.is_dir() and not is_clutter(PurePath(e.filename))
            ]
            if sum(entry.file_size for entry in entries) > _MOST_BYTES:
                raise FormatError(f"{where}: {_TOO_LARGE}")
            return {entry.filename: archive.read(entry) for entry in entries}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
        raise FormatError(f"{where}: damaged, cut short or locked by a password. Export it again.") from error


def _read_text(content: bytes, where: str, keyring: Keyring) -> list[Reading]:
    text = decoded(content, where)
    if not text.lstrip().startswith("{") and f'"{ANSWER_KIND}"' not in text:
        return _read_sheets([csv_sheet(text, where)], where, keyring)
    # An answer pasted from a message may have words around it.
    answer = parse_answer(text[text.find("{") : text.rfind("}") + 1], where)
    key = keyring.key(answer.package, where)
    return [Reading(key.package, [unblind(answer, key, where)], [])]


def _read_sheets(sheets: list[Sheet], where: str, keyring: Keyring) -> list[Reading]:
    readings = [read_webmushra(sheet, keyring) or read_forms(sheet, keyring) for sheet in sheets]
    if not any(readings):
        raise FormatError(
            f"{where}: has no headings that match the questions. Give an answer file, webMUSHRA's CSV, "
            "or a sheet whose headings start with the numbers in questions.txt (Q1, Q2...)."
        )
    return [reading for reading in readings if reading]
