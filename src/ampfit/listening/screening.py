"""Post-screening of MUSHRA listeners, after ITU-R BS.1534-3."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ampfit.listening.key import MID_ANCHOR, REAL
from ampfit.listening.outcomes import Exclusion
from ampfit.listening.responses import Response
from ampfit.listening.summary import counted

_TOP_SCORE = 90
_MOST_MISSED_PERCENT = 15
_MOST_FOOLED_PERCENT = 25

Item = tuple[str, float]  # a capture and the start of a passage, which the page and webMUSHRA share


def screen(responses: Sequence[Response]) -> tuple[list[Exclusion], list[str]]:
    """Who is excluded, and notes on the passages whose 7 kHz anchor could not judge anybody."""
    weak = _weak_anchors(responses)
    exclusions = []
    for response in responses:
        if reasons := list(_reasons(response, weak)):
            exclusions.append(Exclusion(listener=response.listener, reason="; ".join(reasons)))
    notes = [
        f"Over a quarter of the listeners scored the 7 kHz anchor above {_TOP_SCORE} on {capture} at "
        f"{start_seconds:.1f} s, so it screens nobody out there."
        for capture, start_seconds in sorted(weak)
    ]
    return exclusions, notes


def _reasons(response: Response, weak: set[Item]) -> Iterator[str]:
    reference, anchor = _scores(response, REAL), _scores(response, MID_ANCHOR)
    low = sum(score < _TOP_SCORE for score in reference.values())
    high = sum(score > _TOP_SCORE for item, score in anchor.items() if item not in weak)
    for what, missed, items in (
        ("hidden reference below", low, len(reference)),
        ("7 kHz anchor above", high, len(anchor)),
    ):
        if 100 * missed > _MOST_MISSED_PERCENT * items:
            yield f"scored the {what} {_TOP_SCORE} on {missed} of {counted(items, 'passage')}"


def _weak_anchors(responses: Sequence[Response]) -> set[Item]:
    """Passages with too little treble for the anchor to be heard, as is common behind a guitar cabinet."""
    fooled: dict[Item, list[bool]] = defaultdict(list)
    for response in responses:
        for item, score in _scores(response, MID_ANCHOR).items():
            fooled[item].append(score > _TOP_SCORE)
    return {item for item, each in fooled.items() if 100 * sum(each) > _MOST_FOOLED_PERCENT * len(each)}


def _scores(response: Response, condition: str) -> dict[Item, float]:
    return {
        (judgement.trial.capture, judgement.trial.start_seconds): judgement.ratings[condition]
        for judgement in response.judgements
        if judgement.trial.design == "mushra" and condition in judgement.ratings
    }
