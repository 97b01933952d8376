"""listening/answers/: every answer ever received, as it came, in a folder for each package.

A file's kind is told from its content.
"""

import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path, PurePath

from ampfit.errors import FormatError
from ampfit.files import read_at_most, reading
from ampfit.listening.answers.forms import read_forms
from ampfit.listening.answers.responses import (
    ANSWER_KIND,
    Keyring,
    ParsedAnswers,
    Response,
    parse_answer,
    unblind,
)
from ampfit.listening.answers.sheets import Sheet, csv_sheet, workbook_sheets
from ampfit.listening.answers.webmushra import read_webmushra
from ampfit.listening.key import PACKAGE_ID, write_once
from ampfit.spreadsheets import decoded, is_workbook
from ampfit.text import counted

_MOST_BYTES = 64 * 2**20
_TOO_LARGE = "is far larger than any file of answers. Check the path."

ANSWERS_FOLDER = Path("listening", "answers")


def _is_clutter(path: PurePath) -> bool:
    """What file managers and office programs leave in a folder."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return hidden or path.name.lower() in ("thumbs.db", "desktop.ini")


def _content(path: Path) -> bytes:
    with reading(path, FormatError):
        content = read_at_most(path, _MOST_BYTES)
    if content is None:
        raise FormatError(f"{path}: {_TOO_LARGE}")
    return content


def _read_answers(content: bytes, where: str, keyring: Keyring) -> list[ParsedAnswers]:
    if not is_workbook(content):
        return _read_text(content, where, keyring)
    if not (members := _zipped_csv(content, where)):
        return _read_sheets(workbook_sheets(content, where), where, keyring)
    return [
        found for name, text in members.items() for found in _read_text(text, f"{where}, {name}", keyring)
    ]


def _zipped_csv(content: bytes, where: str) -> dict[str, bytes]:
    """Google Forms downloads its CSV inside a zip. Empty for a workbook."""
    if not content.startswith(b"PK"):
        return {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = [
                e for e in archive.infolist() if not e.is_dir() and not _is_clutter(PurePath(e.filename))
            ]
            if any(entry.filename.endswith(".xml") for entry in entries):
                return {}
            if sum(entry.file_size for entry in entries) > _MOST_BYTES:
                raise FormatError(f"{where}: {_TOO_LARGE}")
            return {entry.filename: archive.read(entry) for entry in entries}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
        raise FormatError(f"{where}: damaged, cut short or locked by a password. Export it again.") from error


def _read_text(content: bytes, where: str, keyring: Keyring) -> list[ParsedAnswers]:
    text = decoded(content, where)
    if not text.lstrip().startswith("{") and f'"{ANSWER_KIND}"' not in text:
        return _read_sheets([csv_sheet(text, where)], where, keyring)
    # An answer pasted from a message may have words around it.
    answer = parse_answer(text[text.find("{") : text.rfind("}") + 1], where)
    key = keyring.key(answer.package, where)
    return [ParsedAnswers([unblind(answer, key, where)])]


def _read_sheets(sheets: list[Sheet], where: str, keyring: Keyring) -> list[ParsedAnswers]:
    readings = [read_webmushra(sheet, keyring) or read_forms(sheet, keyring) for sheet in sheets]
    if not any(readings):
        raise FormatError(
            f"{where}: has no headings that match the questions. Give an answer file, webMUSHRA's CSV, "
            "or a sheet whose headings start with the numbers in questions.txt (Q1, Q2...)."
        )
    return [reading for reading in readings if reading]


@dataclass(frozen=True)
class AnswerFile:
    path: Path
    content: bytes
    responses: list[Response]
    notes: list[str]


def read_files(paths: Sequence[Path], workspace: Path, package: str | None = None) -> list[AnswerFile]:
    """Read files and folders. A file that names no package answers its folder's, or else `package`."""
    files, keyrings = [], dict[str | None, Keyring]()
    for path in (file for given in paths for file in _files_in(given)):
        fallback = next((name for name in path.parts[-2::-1] if PACKAGE_ID.fullmatch(name)), package)
        keyring = keyrings.setdefault(fallback, Keyring(workspace, fallback))
        content = _content(path)
        sheets = _read_answers(content, str(path), keyring)
        responses = [response for sheet in sheets for response in sheet.responses]
        files.append(AnswerFile(path, content, responses, [note for sheet in sheets for note in sheet.notes]))
    return files


def describe(file: AnswerFile) -> str:
    packages = " and ".join(dict.fromkeys(response.package for response in file.responses))
    return f"{file.path}: {counted(len(file.responses), 'response')}{f' to {packages}' if packages else ''}."


def stored_files(workspace: Path, package: str | None = None) -> list[AnswerFile]:
    folder = workspace / ANSWERS_FOLDER
    try:
        return read_files([folder], workspace, package) if folder.is_dir() else []
    except FormatError as error:
        raise FormatError(f"{error} To go on without that file, move it out of {folder}.") from None


def store_file(file: AnswerFile, workspace: Path) -> None:
    """Keep a copy, so that later analyses include it."""
    folder = (workspace / ANSWERS_FOLDER).resolve()
    if file.responses and not file.path.resolve().is_relative_to(folder):
        stem = re.sub(r"[^\w-]+", "_", file.path.stem)[:50]
        store(file.content, folder / file.responses[0].package, stem, file.path.suffix)


def store(content: bytes, folder: Path, stem: str, suffix: str) -> bool:
    """The name holds a hash of the content, so nothing is ever replaced. Returns whether it was new."""
    return write_once(folder / f"{stem}-{hashlib.sha256(content).hexdigest()[:12]}{suffix}", content)


def collect(files: Sequence[AnswerFile]) -> ParsedAnswers:
    """Each listener once: their fullest response, and of equals the first."""
    files = list({(file.content, *_listeners(file)): file for file in files}.values())
    notes = [note for file in files for note in file.notes]
    chosen: dict[tuple[str, str], Response] = {}
    repeats = 0
    for file in files:
        for response in file.responses:
            earlier = chosen.setdefault((response.package, response.listener), response)
            repeats += earlier is not response
            if _by_trial(earlier) != _by_trial(response):
                notes.append(f"Listener {response.listener} also answered otherwise, in {file.path}.")
                chosen[response.package, response.listener] = max(earlier, response, key=_size)
    if repeats:
        notes.append(f"{counted(repeats, 'repeated response')} left out: each listener counts once.")
    return ParsedAnswers(list(chosen.values()), [*notes, *_edited_sheets(files)])


def _files_in(path: Path) -> list[Path]:
    """Oldest first."""
    if not path.is_dir():
        return [path]
    files = [file for file in path.rglob("*") if file.is_file() and not _is_clutter(file.relative_to(path))]
    return sorted(files, key=lambda file: (file.stat().st_mtime_ns, file))


def _edited_sheets(files: Sequence[AnswerFile]) -> Iterator[str]:
    sheets = [(file.path, set(_listeners(file))) for file in files if len(file.responses) > 1]
    for (old_path, old), (new_path, new) in combinations(sheets, 2):
        if old & new and old - new:
            yield (
                f"{old_path} overlaps {new_path}, but has {counted(len(old - new), 'other response')}, "
                "counted too. If you corrected or deleted rows, remove the older file."
            )


def _listeners(file: AnswerFile) -> list[tuple[str, str]]:
    return [(response.package, response.listener) for response in file.responses]


def _by_trial(response: Response) -> dict[str, object]:
    return {judgement.trial.id: judgement for judgement in response.judgements}


def _size(response: Response) -> int:
    return sum(judgement.size for judgement in response.judgements)
