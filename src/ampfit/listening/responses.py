"""What one listener said, unblinded, whichever way it reached us."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ampfit.errors import FormatError
from ampfit.listening.key import Key, Trial, known_packages, load_key

Source = Literal["page", "Forms", "webMUSHRA"]


@dataclass(frozen=True)
class Judgement:
    trial: Trial
    choice: str | None = None  # a condition
    difference: bool | None = None
    ratings: Mapping[str, float] = field(default_factory=dict)  # by condition

    @property
    def size(self) -> int:
        return (self.choice is not None) + (self.difference is not None) + len(self.ratings)


@dataclass(frozen=True)
class Response:
    package: str
    source: Source
    listener: str  # the same in every copy of this response
    judgements: tuple[Judgement, ...]


@dataclass(frozen=True)
class Reading:
    """What one file, or one sheet of a workbook, holds."""

    package: str
    responses: list[Response]
    notes: list[str]


class Keyring:
    """Finds the key for a file of answers. `fallback` is the package of files that name none."""

    def __init__(self, workspace: Path, fallback: str | None = None) -> None:
        self._workspace, self._fallback = workspace, fallback
        self._keys: dict[str, Key] = {}

    def key(self, package: str | None, where: str) -> Key:
        package = package or self._fallback or self._only_package(where)
        if package not in self._keys:
            try:
                self._keys[package] = load_key(self._workspace, package)
            except FormatError as error:
                raise FormatError(f"{where}: {error}") from None
        return self._keys[package]

    def _only_package(self, where: str) -> str:
        packages = known_packages(self._workspace)
        if len(packages) == 1:
            return packages[0]
        if not packages:
            raise FormatError(f"{where}: {self._workspace} has no listening keys. Check --workspace.")
        raise FormatError(
            f"{where}: does not name the package that it answers, and each package has another key. Add "
            "--package ID, or put the file in listening/answers/ID/. The ID is at the top of the "
            "questions.txt that the form was made from. "
            f"Newest first: {', '.join(packages[:8])}{', ...' if len(packages) > 8 else ''}."
        )
