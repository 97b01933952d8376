"""webMUSHRA's mushra.csv: one row for each score."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ampfit.errors import FormatError
from ampfit.listening.answers.responses import Judgement, Keyring, ParsedAnswers, Response
from ampfit.listening.answers.sheets import HEADING_WITHIN_ROWS, Sheet, SheetRow, number_in
from ampfit.listening.build.webmushra import TRAINING_ID
from ampfit.listening.key import LOW_ANCHOR, MID_ANCHOR, PACKAGE_ID, REAL, Key

_NEEDED = ("trial_id", "rating_stimulus", "rating_score")
# webMUSHRA's names for the clips that it makes itself. Stored answers may have its anchors.
_BUILT_IN = {"reference": REAL, "anchor35": LOW_ANCHOR, "anchor70": MID_ANCHOR}


@dataclass(frozen=True)
class _Score:
    row: SheetRow
    test: str
    session: str
    trial: str
    stimulus: str
    value: str


def read_webmushra(sheet: Sheet, keyring: Keyring) -> ParsedAnswers | None:
    """None if the sheet lacks webMUSHRA's headings."""
    for heading in sheet.rows[:HEADING_WITHIN_ROWS]:
        columns = {re.sub(r"[ -]", "_", cell): column for column, cell in enumerate(heading.cells)}
        if sum(name in columns for name in _NEEDED) >= 2:
            break
    else:
        return None
    if missing := [name for name in _NEEDED if name not in columns]:
        raise FormatError(f"{sheet.where}: has no column {missing[0]}. Use mushra.csv as webMUSHRA wrote it.")
    responses, seen = [], Counter[str]()
    for scores in _sessions(sheet, heading, columns):
        named = PACKAGE_ID.search(scores[0].test)
        key = keyring.key(named[0] if named else None, sheet.where)
        listener = scores[0].session
        if not listener:
            mark = ascii(sorted((score.trial, score.stimulus, number_in(score.value)) for score in scores))
            seen[mark] += 1
            listener = hashlib.sha256(f"{mark}{seen[mark]}".encode()).hexdigest()[:16]
        if judgements := tuple(_judgements(sheet, scores, key)):
            responses.append(Response(key.package, "webMUSHRA", listener, judgements))
    return ParsedAnswers(responses)


def _sessions(sheet: Sheet, heading: SheetRow, columns: Mapping[str, int]) -> list[list[_Score]]:
    """Older releases write no session_uuid. There, the next listener starts where a clip comes again."""
    names = ("session_test_id", "session_uuid", *_NEEDED)
    sessions: dict[tuple[str, str, int], dict[tuple[str, str], _Score]] = {}
    unnamed = 0
    for row in sheet.rows_under(heading):
        score = _Score(row, *(row.cell(columns[name]) if name in columns else "" for name in names))
        clip = (score.trial, score.stimulus)
        if not (score.stimulus or score.value):
            continue
        if "session_uuid" in columns and not score.session:
            raise sheet.error(row, "has no session_uuid")
        if not score.session and clip in sessions.get((score.test, "", unnamed), {}):
            unnamed += 1
        earlier = sessions.setdefault((score.test, score.session, unnamed), {}).setdefault(clip, score)
        if earlier.value != score.value:
            raise sheet.error(row, f"gives another score to the clip of row {earlier.row.number}")
    return [list(scores.values()) for scores in sessions.values()]


def _judgements(sheet: Sheet, scores: list[_Score], key: Key) -> Iterator[Judgement]:
    trials = {trial.id: trial for trial in key.webmushra}
    ratings: dict[str, dict[str, float]] = {}
    for score in scores:
        if score.trial == TRAINING_ID or not score.value:
            continue
        conditions = _BUILT_IN | trials[score.trial].clips if score.trial in trials else {}
        if score.stimulus not in conditions:
            clip = f"{score.stimulus!r:.30} of trial {score.trial!r:.30}"
            raise sheet.error(score.row, f"package {key.package} has no clip {clip}")
        value = number_in(score.value)
        if value is None or value > 100:
            raise sheet.error(score.row, f"the score {score.value!r:.30} is not a number from 0 to 100")
        ratings.setdefault(score.trial, {})[conditions[score.stimulus]] = value
    for trial, rated in ratings.items():
        yield Judgement(trials[trial], ratings=rated)
