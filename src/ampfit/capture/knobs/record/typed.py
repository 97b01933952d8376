"""Knobs and settings, as they are typed for a recording."""

import math
import re
from collections.abc import Sequence

from ampfit.capture.knobs.values import DoubtfulCell, read_column
from ampfit.config.knobs import MAX_KNOBS, MAX_POSITIONS, Knob, Value, listed
from ampfit.config.knobs.positions import is_clock, word_place
from ampfit.errors import ConfigError

_HOW = "Write a knob as gain=0:10, gain=7:00-5:00 or gain=low,mid,high, and a switch as bright=off,on."


def typed_knobs(texts: Sequence[str]) -> list[Knob]:
    knobs = [_knob(text) for text in texts]
    names = [knob.name.casefold() for knob in knobs]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ConfigError(f"--knob {twice} is given twice. Give it once.")
    if len(knobs) > MAX_KNOBS:
        raise ConfigError(f"A model has {MAX_KNOBS} knobs at most. Leave out those that matter least.")
    return knobs


def typed_values(knobs: Sequence[Knob], text: str) -> dict[str, Value]:
    """The values in a text such as 'gain=3 bright=on'. Names and positions may hold spaces."""
    names = "|".join(re.escape(knob.name) for knob in sorted(knobs, key=lambda knob: -len(knob.name)))
    before, *pieces = re.split(rf"(?i)(?:^|[\s,;]+)({names})\s*=", text.strip())
    if before or not pieces or any("=" in value for value in pieces[1::2]):
        raise ConfigError(f"'{text}' is not a setting of {listed(knobs)}. Write each as NAME=VALUE.")
    values: dict[str, Value] = {}
    for name, value in zip(pieces[::2], pieces[1::2], strict=True):
        knob = next(knob for knob in knobs if re.fullmatch(re.escape(knob.name), name, re.IGNORECASE))
        if knob.name in values:
            raise ConfigError(f"'{text}' sets {knob.name} twice. Give it once.")
        number = knob.number(value.replace(",", "."))
        if not knob.positions and not knob.low <= number <= knob.high:
            raise ConfigError(f"{knob.name} cannot be '{value.strip()}'. Give {knob.span}.")
        values[knob.name] = knob.checked(value) if knob.positions else number
    return values


def typed_setting(knobs: Sequence[Knob], text: str) -> dict[str, Value]:
    values = typed_values(knobs, text)
    if missing := [knob for knob in knobs if knob.width and knob.name not in values]:
        raise ConfigError(
            f"--setting '{text}' leaves out {listed(missing)}. Give all, inside one pair of quotes."
        )
    return {knob.name: values.get(knob.name, knob.middle) for knob in knobs}


def _number(text: str) -> float:
    """With a decimal point or comma. NaN if it is no number."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _knob(text: str) -> Knob:
    name, _, span = (" ".join(piece.split()) for piece in text.partition("="))
    if not name or "=" in span or not (name + span).isprintable():
        raise ConfigError(f"--knob {text!r} cannot be read. {_HOW}")
    if len(ends := [_number(end) for end in span.split(":")]) == 2 and all(map(math.isfinite, ends)):
        if not 1e-6 <= abs(ends[1] - ends[0]) <= 1e9:
            raise ConfigError(f"--knob {text} does not turn. Give its two ends, or leave it out.")
        return Knob(name=name, low=min(ends), high=max(ends))
    if knob := _clock_range(name, span):
        return knob
    positions = tuple(word.strip() for word in span.split(","))
    if len(positions) < 2 or not all(positions):
        raise ConfigError(f"--knob {text} has neither two ends nor a list of positions. {_HOW}")
    if not len({word.casefold() for word in positions}) == len(positions) <= MAX_POSITIONS:
        raise ConfigError(f"--knob {text}: give each position once, and {MAX_POSITIONS} at most.")
    try:
        knob = read_column(name, positions).knob
    except DoubtfulCell as doubt:
        raise ConfigError(f"--knob {text}: {doubt.problem}") from None
    # Listed numbers are recorded just as listed, like the positions of a switch.
    return knob if knob.clock or knob.words else Knob(name=name, positions=positions)


def _clock_range(name: str, span: str) -> Knob | None:
    """Two ends that are clock positions or words: 7:00-5:00, 9oc:3oc, min:max."""
    for joint in re.finditer(r"\.\.| to |[-:\N{EN DASH}]", span):
        ends = [span[: joint.start()].strip(), span[joint.end() :].strip()]
        knob = Knob(name=name, clock=True)
        low, high = hours = [knob.number(end) for end in ends]
        is_named = [is_clock(end) or word_place(end) is not None for end in ends]
        if (all(is_named) or (any(is_named) and ":" not in span)) and abs(high - low) > 0:
            words = sorted((end for end in ends if word_place(end) is not None), key=knob.number)
            return Knob(name=name, low=min(hours), high=max(hours), clock=True, words=tuple(words))
    return None
