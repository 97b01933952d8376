"""Responses to the question sheet: one row for each listener, under titles that may have been retyped."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from ampfit.errors import FormatError
from ampfit.listening.answers.responses import Judgement, Keyring, ParsedAnswers, Response
from ampfit.listening.answers.sheets import HEADING_WITHIN_ROWS, Sheet, SheetRow, number_in
from ampfit.listening.build.forms import Question, questions
from ampfit.listening.key import PACKAGE_ID, Key, Trial
from ampfit.spreadsheets import folded

_NUMBER = re.compile(r"\W*q ?(\d{1,4})(?!\d)")
_CLIP = re.compile(r"\b(?:audio|clip)[ _-]?(\d{1,4})\b")
_GRID_ROW = re.compile(rf"\[{_CLIP.pattern}[^\]]*\]$")
_QUIZ_COLUMN = re.compile(r"\[(score|feedback|puntuacion|comentarios)\]$|^(points|feedback) - ")
_WORDS = {"difference": re.compile(r"dif+eren"), "choice": re.compile(r"\breal\b")}

_YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "si", "s", "true", "verdadero", "1"), 1),
    **dict.fromkeys(("no", "n", "false", "falso", "0"), 0),
}
_CLOCK = re.compile(r"\d:(\d\d)")


def looks_like_a_question(heading: str) -> bool:
    return bool(_NUMBER.match(heading) or any(word.search(heading) for word in (_CLIP, *_WORDS.values())))


def match_columns(headings: Sequence[str], key: Key) -> dict[int, Question]:
    """Headings are matched by their question numbers, and any that are left by their wording."""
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


def read_forms(sheet: Sheet, keyring: Keyring) -> ParsedAnswers | None:
    """None if the sheet has no headings like the questions."""
    heading = _heading(sheet)
    if heading is None:
        return None
    key = keyring.key(_named_package(sheet, heading), sheet.where)
    columns = match_columns(heading.cells, key)
    if not columns:
        return None
    responses, seen = [], Counter[str]()
    for row in sheet.rows_under(heading):
        if values := _values(sheet, row, columns):
            mark = _row_id(row, values, columns)
            seen[mark] += 1
            judgements = tuple(_judgement(trial, key, values) for trial in key.forms)
            responses.append(Response(key.package, "Forms", f"{mark}-{seen[mark]}", judgements))
    absent = ", ".join(f"Q{each.number}" for each in questions(key) if each not in columns.values())
    return ParsedAnswers(responses, [f"{sheet.where} has no column for {absent}."] if absent else [])


def _heading(sheet: Sheet) -> SheetRow | None:
    """The first row most like questions. A bare 'Audio 2' may be an answer, so it hardly counts."""

    def likeness(row: SheetRow) -> float:
        cells = filter(looks_like_a_question, row.cells)
        return sum(1 if _clip_number(cell) is None else 0.01 for cell in cells)

    best = max(sheet.rows[:HEADING_WITHIN_ROWS], key=likeness, default=None)
    return best if best and likeness(best) >= 1 else None


def _named_package(sheet: Sheet, heading: SheetRow) -> str | None:
    above = [cell for row in sheet.rows if row.number < heading.number for cell in row.cells]
    for cells in (heading.cells, above):
        packages: list[str] = sorted(set(PACKAGE_ID.findall(" ".join(cells))))
        if len(packages) > 1:
            raise FormatError(
                f"{sheet.where}: mixes the questions of {' and '.join(packages)}. Give each its own sheet."
            )
        if packages:
            return packages[0]
    return None


def _values(sheet: Sheet, row: SheetRow, columns: Mapping[int, Question]) -> dict[int, int]:
    """By question number. A question that was made twice in the form has two columns."""
    values: dict[int, int] = {}
    for column, question in columns.items():
        if cell := row.cell(column):
            value, expected = _value(cell, question)
            if value is None:
                raise sheet.error(
                    row, f"column {column + 1} holds {cell!r:.40}, but Q{question.number} takes {expected}"
                )
            if values.setdefault(question.number, value) != value:
                raise sheet.error(row, f"has two different answers to Q{question.number}")
    return values


def _value(cell: str, question: Question) -> tuple[int | None, str]:
    """The answer if it is valid, and what would be."""
    if question.kind == "choice":
        number, clips = _clip_number(cell), question.trial.clips
        return number if str(number) in clips else None, " or ".join(f"Audio {clip}" for clip in clips)
    if question.kind == "difference":
        word = re.match(
            r"[a-z]+(?![\w/])(?! (?:se|lo se|estoy|idea|sure|opinion)\b)|[01](?=([.,]0+)?$)", cell
        )
        return _YES_OR_NO.get(word[0]) if word else None, "yes or no"
    score = number_in(cell)
    return int(score) if score is not None and score in range(1, 6) else None, "a whole number from 1 to 5"


def _clip_number(cell: str) -> int | None:
    match = re.fullmatch(r"'?(?:audio|clip)?[ _#-]*(\d{1,4})(?:[.,]0+|\.wav)?", cell)
    return int(match[1]) if match else None


def _row_id(row: SheetRow, values: Mapping[int, int], columns: Mapping[int, Question]) -> str:
    """Recognises a row in a later export, by its answers and either its time or its first other cell.

    Of a time only the minute counts: the rest changes with the locale, the time zone and the file type.
    """
    others = [cell for column, cell in enumerate(row.cells) if cell and column not in columns]
    minutes = [clock[1] for cell in others if (clock := _CLOCK.search(cell))]
    return hashlib.sha256(ascii((sorted(values.items()), (minutes or others)[:1])).encode()).hexdigest()[:16]


def _judgement(trial: Trial, key: Key, values: Mapping[int, int]) -> Judgement:
    said = {
        (question.kind, question.clip): values[question.number]
        for question in questions(key)
        if question.trial is trial and question.number in values
    }
    choice, difference = said.get(("choice", "")), said.get(("difference", ""))
    return Judgement(
        trial,
        choice=None if choice is None else trial.clips[str(choice)],
        difference=None if difference is None else bool(difference),
        ratings={trial.clips[clip]: score for (kind, clip), score in said.items() if kind == "quality"},
    )
