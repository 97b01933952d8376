"""What one listener said, unblinded, and the answer file that the page downloads or sends."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, ValidationError

from ampfit.errors import FormatError
from ampfit.files import parse_json
from ampfit.listening.key import Key, Record, Trial, first_problem, known_packages, load_key

Source = Literal["page", "Forms", "webMUSHRA"]

ANSWER_KIND, _VERSION = "ampfit listening answer", 1
_SCALES = {"identify": range(1, 6), "mushra": range(101), "abx": range(0)}
_REMEDY = "Ask the listener to download it again."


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
class ParsedAnswers:
    """What was read from a sheet or from files, and notes on it for the organiser."""

    responses: list[Response]
    notes: list[str] = field(default_factory=list)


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


class TrialAnswer(Record):
    model_config = ConfigDict(extra="forbid", strict=True)

    choice: str | None = None
    difference: bool | None = None
    ratings: dict[str, int] = Field(default_factory=dict)
    order: list[str] = Field(default_factory=list)  # as the listener saw the clips
    seconds: Annotated[float, Field(ge=0)] = 0


class Answer(Record):
    model_config = ConfigDict(extra="forbid", strict=True)

    format: Literal["ampfit listening answer"]
    format_version: int
    package: str
    listener: Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
    trials: Annotated[dict[str, TrialAnswer], Field(min_length=1)]


def parse_answer(text: str, where: str) -> Answer:
    try:
        document = parse_json(text, where)
    except ValueError:
        raise FormatError(f"{where}: not valid JSON, perhaps cut short. {_REMEDY}") from None
    if not isinstance(document, dict) or document.get("format") != ANSWER_KIND:
        raise FormatError(f"{where}: not an {ANSWER_KIND} file. Check the path.")
    if isinstance(version := document.get("format_version"), int) and version > _VERSION:
        raise FormatError(f"{where}: its format is newer than this ampfit reads. Upgrade ampfit.")
    try:
        return Answer.model_validate(document)
    except ValidationError as error:
        raise FormatError(f"{where}: damaged ({first_problem(error)}). {_REMEDY}") from None


def unblind(answer: Answer, key: Key, where: str) -> Response:
    trials = {trial.id: trial for trial in key.page}
    judgements = []
    for trial_id, said in answer.trials.items():
        trial = trials.get(trial_id)
        if trial is None or not _fits(said, trial):
            raise FormatError(
                f"{where}: trial {trial_id!r:.30} does not fit package {key.package}. {_REMEDY}"
            )
        ratings = {trial.clips[code]: score for code, score in said.ratings.items()}
        choice = None if said.choice is None else trial.clips[said.choice]
        judgements.append(Judgement(trial, choice, said.difference, ratings))
    if not any(judgement.size for judgement in judgements):
        raise FormatError(f"{where}: answers no question. {_REMEDY}")
    return Response(key.package, "page", answer.listener, tuple(judgements))


def _fits(said: TrialAnswer, trial: Trial) -> bool:
    return (
        {*said.ratings, *said.order} <= trial.clips.keys()
        and len(said.order) <= len(trial.clips)
        and all(score in _SCALES[trial.design] for score in said.ratings.values())
        and (said.choice is None or (trial.design != "mushra" and said.choice in trial.clips))
        and (said.difference is None or trial.design == "identify")
    )
