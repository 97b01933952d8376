"""The answer file that the page downloads or sends."""

import json
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, ValidationError

from ampfit.errors import FormatError
from ampfit.listening.key import Key, Trial
from ampfit.listening.responses import Judgement, Response
from ampfit.listening.stored import Record, first_problem

ANSWER_KIND, _VERSION = "ampfit listening answer", 1
_SCALES = {"identify": range(1, 6), "mushra": range(101), "abx": range(0)}
_REMEDY = "Ask the listener to download it again."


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
        document = json.loads(text)
    except (ValueError, RecursionError):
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
