"""A device's knobs and switches, and settings of them in the user's own units."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from ampfit.config.base import Settings
from ampfit.config.knobs.positions import (
    FIRST_HOUR,
    NUMBER_WORDS,
    clock_hours,
    clock_text,
    clockwise,
    is_clock,
    word_place,
)
from ampfit.errors import ConfigError

Value = float | str
Setting = Mapping[str, Value]  # one value of every knob, by name

MAX_KNOBS, MAX_POSITIONS = 16, 24


class Knob(Settings):
    """It turns from `low` to `high`, which are the ends that were recorded. With `positions`, a switch.

    With `clock`, its values are hours from 7 to 17. `words` are those that its takes were labelled with, such
    as low and high; without `clock`, they stand for values from 0 to 10.
    """

    name: Annotated[str, Field(min_length=1)]
    low: float = 0.0
    high: float = 1.0
    positions: Annotated[tuple[str, ...], Field(max_length=MAX_POSITIONS)] = ()
    clock: bool = False
    words: Annotated[tuple[str, ...], Field(max_length=MAX_POSITIONS)] = ()

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low > self.high or len(set(self.positions)) < len(self.positions):
            raise ValueError("a knob's low must not pass its high, and a switch's positions must differ")
        if None in map(word_place, self.words):
            raise ValueError("a knob's words must have an order, as low, mid and high do")
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A data hash covers the knobs, so a knob in plain numbers is stored without the other keys."""
        return {key: value for key, value in dump(self).items() if value or key not in ("clock", "words")}

    @property
    def width(self) -> int:
        """How many inputs a model has for it: none if it was never moved."""
        return len(self.positions) - 1 if self.positions else int(self.low < self.high)

    @property
    def middle(self) -> Value:
        return self.positions[0] if self.positions else (self.low + self.high) / 2

    @property
    def span(self) -> str:
        if self.positions:
            return " or ".join(self.positions)
        if not self.width:
            return f"only {self.text(self.low)}"
        low, high = self.text(self.low), self.text(self.high)
        if self.words and not self.clock:
            return f"{low} to {high}, or {self.low:g} to {self.high:g}"
        return f"{low} to {high}"

    def text(self, value: Value, digits: int = 6) -> str:
        """The value as the user would write it."""
        if isinstance(value, str):
            return value
        word = next((word for word in self.words if self.number(word) == value), None)
        return word or (clock_text(value) if self.clock else f"{value:.{digits}g}")

    def number(self, value: object) -> float:
        """What a number, a word or a clock position means on this knob's scale. NaN if nothing."""
        if isinstance(value, Real) and not isinstance(value, bool):
            return clockwise(float(value)) if self.clock else float(value)
        text = str(value).strip()
        if (self.clock or self.words) and (place := word_place(text)) is not None:
            return float(place + FIRST_HOUR * self.clock)
        if self.clock or (self.words and is_clock(text)):
            return (clock_hours(text) or math.nan) - FIRST_HOUR * (not self.clock)
        try:
            return float(NUMBER_WORDS.index(text.lower()) if text.lower() in NUMBER_WORDS else text)
        except ValueError:
            return math.nan

    def travel(self, value: Value) -> list[float]:
        """From 0 to 1, for each input. A switch has one for each position but its first."""
        if self.positions:
            return [float(value == position) for position in self.positions[1:]]
        return [(float(value) - self.low) / (self.high - self.low)] if self.width else []

    def checked(self, value: object) -> Value:
        """The value that a number or typed text means."""
        text = str(value).strip()
        if self.positions:
            if found := _same_word(text, self.positions):
                return found
            raise ConfigError(f"{self.name} is a switch with no position '{text}'. Give {self.span}.")
        if not math.isfinite(number := self.number(value)):
            raise ConfigError(
                f"{self.name} is '{text}', which is not a number or one of its positions. Give {self.span}."
            )
        if not self.low <= number <= self.high:
            raise ConfigError(f"{self.name}={text} is outside what was recorded. Give {self.span}.")
        return number


def travel(knobs: Sequence[Knob], setting: Setting) -> list[float]:
    """Every input of a model, in the order of its knobs."""
    return [each for knob in knobs for each in knob.travel(setting[knob.name])]


def middle(knobs: Sequence[Knob]) -> dict[str, Value]:
    return {knob.name: knob.middle for knob in knobs}


def checked_setting(
    knobs: Sequence[Knob], given: Mapping[str, object] | None, whole: bool = True,
    how: str = "with --knob, or in Python with knobs=",
) -> dict[str, Value]:  # fmt: skip
    """A value for each knob, in their order. Names and words may differ in case.

    Without `whole`, only for the knobs given. `how` tells the user where to set a missing one.
    """
    values: dict[str, object] = {}
    for typed, value in (given or {}).items():
        name = knob_named(knobs, str(typed)).name
        if name in values:
            raise ConfigError(f"{name} is set twice. Give it once.")
        values[name] = value
    knobs = [knob for knob in knobs if whole or knob.name in values]
    if missing := [knob for knob in knobs if knob.width and knob.name not in values]:
        raise ConfigError(
            f"This model has knobs. Set {listed(missing)}, for example "
            f"{described(middle(missing[:1]), knobs)} ({how})."
        )
    return {knob.name: knob.checked(values.get(knob.name, knob.middle)) for knob in knobs}


def knob_named(knobs: Sequence[Knob], typed: str) -> Knob:
    if not knobs:
        raise ConfigError(f"This model has no knobs, so '{typed}' cannot be set. Leave it out.")
    names = [knob.name for knob in knobs]
    if not (name := _same_word(typed.strip(), names)):
        raise ConfigError(f"This model has no knob '{typed}'. It has {listed(knobs)}.")
    return knobs[names.index(name)]


def knob_options(setting: Setting, knobs: Iterable[Knob] = ()) -> list[str]:
    """The words of a command that give this setting."""
    pairs = value_texts(setting, knobs, digits=15).items()
    return [word for name, text in pairs for word in ("--knob", f"{name}={text}")]


def fits_knobs(own: Sequence[Knob], recorded: Sequence[Knob]) -> bool:
    """Whether a model with the knobs `own` can reach every setting of the `recorded` knobs."""
    by_name = {knob.name: knob for knob in own}
    return by_name.keys() == {k.name for k in recorded} and all(_covers(by_name[k.name], k) for k in recorded)


def _covers(own: Knob, recorded: Knob) -> bool:
    if recorded.positions:
        return set(recorded.positions) <= set(own.positions)
    is_inside = own.low <= recorded.low <= recorded.high <= own.high
    return is_inside and not own.positions and own.clock == recorded.clock


def listed(knobs: Iterable[Knob]) -> str:
    return ", ".join(f"{knob.name} ({knob.span})" for knob in knobs)


def described(setting: Setting, knobs: Iterable[Knob] = ()) -> str:
    return " ".join(f"{name}={text}" for name, text in value_texts(setting, knobs).items())


def value_texts(setting: Setting, knobs: Iterable[Knob] = (), digits: int = 6) -> dict[str, str]:
    """Without the `knobs`, words and clock positions appear as the numbers that they stand for."""
    by_name = {knob.name: knob for knob in knobs}
    return {
        name: (by_name.get(name) or Knob(name=name)).text(value, digits) for name, value in setting.items()
    }


def _same_word(text: str, words: Sequence[str]) -> str | None:
    alike = [word for word in words if word.casefold() == text.casefold()]
    return text if text in words else alike[0] if len(alike) == 1 else None
