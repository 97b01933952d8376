"""Which question each column of a form's export answers, even when its title was retyped."""

import re
from collections.abc import Sequence

from ampfit.listening.forms import Question, questions
from ampfit.listening.key import Key
from ampfit.listening.sheets import folded

_NUMBER = re.compile(r"\W*q ?(\d{1,4})(?!\d)")
_CLIP = re.compile(r"\b(?:audio|clip)[ _-]?(\d{1,4})\b")
_GRID_ROW = re.compile(rf"\[{_CLIP.pattern}[^\]]*\]$")
_QUIZ_COLUMN = re.compile(r"\[(score|feedback|puntuacion|comentarios)\]$|^(points|feedback) - ")
_WORDS = {"difference": re.compile(r"dif+eren"), "choice": re.compile(r"\breal\b")}


def looks_like_a_question(heading: str) -> bool:
    return bool(_NUMBER.match(heading) or any(word.search(heading) for word in (_CLIP, *_WORDS.values())))


def match_columns(headings: Sequence[str], key: Key) -> dict[int, Question]:
    """Titles that kept their number come first. The rest are told by their wording, and fill the gaps."""
    asked = list(questions(key))
    candidates = {column: text for column, text in enumerate(headings) if not _QUIZ_COLUMN.search(text)}
    columns: dict[int, Question] = {}
    # Where titles were copied whole, a number without the package id marks a question of the organiser's own.
    copied = {column: text for column, text in candidates.items() if key.package in text}
    for column, heading in (copied or candidates).items():
        number = _NUMBER.match(heading)
        numbered = [question for question in asked if number and question.number == int(number[1])]
        if numbered and _agrees(numbered[0], heading, key):
            columns[column] = numbered[0]
    for column, heading in candidates.items():
        if column not in columns:
            fitting = [
                question for question in _by_wording(heading, asked, key) if question not in columns.values()
            ]
            if fitting:
                columns[column] = fitting[0]
    return dict(sorted(columns.items()))


def _agrees(question: Question, heading: str, key: Key) -> bool:
    return _meaning(heading, key) in (None, (question.kind, question.clip))


def _by_wording(heading: str, asked: list[Question], key: Key) -> list[Question]:
    meaning = _meaning(heading, key)
    fitting = [question for question in asked if (question.kind, question.clip) == meaning]
    rest = _WORDS["choice"].sub("", heading)
    return [question for question in fitting if _name(question.trial.capture).search(rest)] or fitting


def _meaning(heading: str, key: Key) -> tuple[str, str] | None:
    """The kind of question that the wording asks, and its clip."""
    if grid := _GRID_ROW.search(heading):
        return "quality", str(int(grid[1]))
    for capture in key.captures:  # a capture may be called "real" or "clip1"
        heading = re.sub(rf"{_name(capture).pattern}(?: \(\w+\))?:", "", heading, count=1)
    clips = set(_CLIP.findall(heading))
    if len(clips) == 1:
        return "quality", str(int(clips.pop()))
    return next(((kind, "") for kind, word in _WORDS.items() if word.search(heading)), None)


def _name(capture: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![\w-]){re.escape(folded(capture))}(?![\w-])")
