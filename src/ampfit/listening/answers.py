"""listening/answers/: every answer ever received, as it came, in a folder for each package."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from ampfit.errors import FormatError
from ampfit.listening.answer_files import file_content, is_clutter, read_answers
from ampfit.listening.key import PACKAGE_ID
from ampfit.listening.responses import Keyring, Reading, Response
from ampfit.listening.stored import write_once
from ampfit.listening.summary import counted

ANSWERS_FOLDER = Path("listening", "answers")


@dataclass(frozen=True)
class AnswerFile:
    path: Path
    content: bytes
    readings: list[Reading]

    @property
    def responses(self) -> list[Response]:
        return [response for reading in self.readings for response in reading.responses]


@dataclass
class Collected:
    responses: list[Response] = field(default_factory=list)  # one for each listener
    notes: list[str] = field(default_factory=list)


def read_files(paths: Sequence[Path], workspace: Path, package: str | None = None) -> list[AnswerFile]:
    """Read files and folders. A file that names no package answers its folder's, or else `package`."""
    files, keyrings = [], dict[str | None, Keyring]()
    for path in (file for given in paths for file in _files_in(given)):
        fallback = next((name for name in path.parts[-2::-1] if PACKAGE_ID.fullmatch(name)), package)
        keyring = keyrings.setdefault(fallback, Keyring(workspace, fallback))
        content = file_content(path)
        files.append(AnswerFile(path, content, read_answers(content, str(path), keyring)))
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


def collect(files: Sequence[AnswerFile]) -> Collected:
    """Each listener once: their fullest response, and of equals the first."""
    files = list({(file.content, *_listeners(file)): file for file in files}.values())
    notes = [note for file in files for reading in file.readings for note in reading.notes]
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
    return Collected(list(chosen.values()), [*notes, *_edited_sheets(files)])


def _files_in(path: Path) -> list[Path]:
    """Oldest first."""
    if not path.is_dir():
        return [path]
    files = [file for file in path.rglob("*") if file.is_file() and not is_clutter(file.relative_to(path))]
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
