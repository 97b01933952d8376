"""Pairs of knobs that no take shows moved together, so that nothing says how they interact."""

from collections.abc import Sequence
from itertools import combinations, product
from statistics import multimode
from typing import NamedTuple

from ampfit.config.knobs import Knob, Setting, Value, described

_UNMOVED = 0.1  # of a knob's travel
_MOST_NAMED = 3


class Untested(NamedTuple):
    """Recording all of `to_record` tests every pair."""

    pairs: list[tuple[str, str]]
    to_record: list[dict[str, Value]]


def untested_pairs(knobs: Sequence[Knob], settings: Sequence[Setting]) -> Untested:
    """A pair is untested if no setting has both knobs away from their commonest values."""
    commonest = {knob.name: multimode(setting[knob.name] for setting in settings) for knob in knobs}
    rests: dict[tuple[Knob, Knob], tuple[Value, Value]] = {}
    for one, other in combinations([knob for knob in knobs if knob.width], 2):
        for a, b in product(commonest[one.name], commonest[other.name]):
            if not any(_moved(one, s[one.name], a) and _moved(other, s[other.name], b) for s in settings):
                rests[one, other] = a, b
                break
    # The first corner has the knobs up. In the next two, neighbours go opposite ways.
    corners: list[dict[str, Value]] = []
    for ups in ((True, True), (True, False), (False, True)) if rests else ():
        corner = {name: values[0] for name, values in commonest.items()}
        for knob, rest in (each for pair, values in rests.items() for each in zip(pair, values, strict=True)):
            ends = [end for end in knob.positions or (knob.low, knob.high) if _moved(knob, end, rest)]
            corner[knob.name] = ends[-1] if ups[knobs.index(knob) % 2] else ends[0]
        if corner not in (*corners, *settings):
            corners.append(corner)
    return Untested([(one.name, other.name) for one, other in rests], corners)


def untested_advice(knobs: Sequence[Knob], settings: Sequence[Setting]) -> str:
    """Empty if every pair is tested. Settings are in backticks."""
    pairs, to_record = untested_pairs(knobs, settings)
    if not pairs:
        return ""
    names = list(dict.fromkeys(name for pair in pairs for name in pair))
    if len(pairs) > 1 and 2 * len(pairs) == len(names) * (len(names) - 1):
        which = f"two of {', '.join(names[:-1])} and {names[-1]}"
    else:
        which = ", or ".join(f"{one} and {other}" for one, other in pairs[:_MOST_NAMED])
        which += " (among others)" * (len(pairs) > _MOST_NAMED)
    examples = ", ".join(f"`{described(setting, knobs)}`" for setting in to_record)
    record = f"Record {examples}." if examples else "Record some."
    return f"No take moves {which} together, so such settings are untested, and may sound wrong. {record}"


def _moved(knob: Knob, value: Value, rest: Value) -> bool:
    if knob.positions:
        return value != rest
    return abs(float(value) - float(rest)) >= 0.999 * _UNMOVED * (knob.high - knob.low)
