"""The identify design as numbered clips and a question sheet, for Google Forms or paper."""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Literal

from ampfit.config.survey import Language, SurveySettings
from ampfit.listening.build.site import capture_label, phrases, trial_label
from ampfit.listening.key import Key, Trial


@dataclass(frozen=True)
class Question:
    number: int
    kind: Literal["choice", "difference", "quality"]
    trial: Trial
    clip: str = ""  # the clip that a quality question is about


def questions(key: Key) -> Iterator[Question]:
    numbers = count(1)
    for trial in key.forms:
        yield Question(next(numbers), "choice", trial)
        yield Question(next(numbers), "difference", trial)
        for clip in trial.clips:
            yield Question(next(numbers), "quality", trial, clip)


def forms_files(
    key: Key, settings: SurveySettings, wav: Callable[[str], bytes]
) -> Iterator[tuple[str, bytes]]:
    language = settings.language or "en"
    yield "questions.txt", _sheet(key, settings.title, language).encode()
    header = io.StringIO()
    csv.writer(header).writerow(_title(question, key, language) for question in questions(key))
    yield "blank-answers.csv", header.getvalue().encode("utf-8-sig")
    for trial in key.forms:
        for number in trial.clips:
            yield f"audio-{int(number):02d}.wav", wav(number)


def _title(question: Question, key: Key, language: Language) -> str:
    """The number and the package id become the export's column heading, and lead back to the key."""
    text = phrases(language)[f"forms.{question.kind}"].format(
        capture=capture_label(key, question.trial.capture, language), number=question.clip
    )
    return f"Q{question.number}. {text} [{key.package}]"


def _sheet(key: Key, title: str, language: Language) -> str:
    say = phrases(language)
    lines = [title or say["title"], "", say["forms.howTo"].format(package=key.package), ""]
    if not key.forms:
        lines += [say["empty"], ""]
    for question in questions(key):
        if question.kind == "choice":
            names = ", ".join(f"audio-{int(number):02d}.wav" for number in question.trial.clips)
            label = trial_label(key, question.trial, language)
            lines += [f"== {label} ==", say["identify.intro"], names, ""]
        options = {
            "choice": [f"Audio {number}" for number in question.trial.clips],
            "difference": [say["yes"], say["no"]],
            "quality": [],
        }[question.kind]
        lines += [_title(question, key, language), f"    {say[f'forms.{question.kind}Type']}"]
        lines += [*(f"    ( ) {option}" for option in options), ""]
    return "\n".join(lines)
