"""The knobs of a model that is playing, as keys and MIDI controllers move them."""

import math
from collections.abc import Mapping, Sequence

from ampfit.config.knobs import Knob, Setting, Value, knob_named
from ampfit.errors import ConfigError

KEY_STEPS = 20  # from one end of a knob to the other
FREE_CONTROLLERS = (*range(20, 32), *range(102, 120))  # those to which MIDI gives no meaning
LAST_CONTROLLER, TOP_VALUE = 119, 127
TURNS = {"right": 1, "+": 1, "=": 1, "left": -1, "-": -1}
CHOICES = {"down": 1, "\t": 1, "up": -1}
KEYS = "Up and down, or 1 to 9, choose a knob. Left and right, or - and +, turn it."


def assign_controllers(knobs: Sequence[Knob], typed: Mapping[str, str]) -> dict[str, int]:
    """The MIDI controller of each knob that can move. Those that are not typed get the next free ones."""
    chosen = {}
    for name, number in typed.items():
        if not (number.isdecimal() and len(number) <= 3 and int(number) <= LAST_CONTROLLER):
            raise ConfigError(f"--cc {name}={number}: give a number from 0 to {LAST_CONTROLLER}.")
        chosen[knob_named(knobs, name).name] = int(number)
    free = (number for number in FREE_CONTROLLERS if number not in chosen.values())
    return {k.name: chosen[k.name] if k.name in chosen else next(free) for k in knobs if k.width}


class KnobControls:
    """`setting` is replaced at each move and never changed, so any thread may read it."""

    def __init__(self, knobs: Sequence[Knob], setting: Setting, controllers: Mapping[str, int]) -> None:
        self.knobs, self.controllers = [knob for knob in knobs if knob.width], controllers
        self.setting: Setting = {knob.name: setting[knob.name] for knob in self.knobs}
        self.chosen = 0
        self.stray_controller: int | None = None  # the last that moved no knob

    def share(self, knob: Knob) -> float:
        """How far up it is, from 0 to 1."""
        value = self.setting[knob.name]
        return knob.positions.index(str(value)) / knob.width if knob.positions else knob.travel(value)[0]

    def press(self, key: str) -> None:
        knob = self.knobs[self.chosen]
        if key in TURNS:
            self._set(knob, self.share(knob) + TURNS[key] / (knob.width if knob.positions else KEY_STEPS))
        elif key in CHOICES:
            self.chosen = (self.chosen + CHOICES[key]) % len(self.knobs)
        elif key in [str(number) for number in range(1, len(self.knobs) + 1)]:
            self.chosen = int(key) - 1

    def control_change(self, controller: int, value: int) -> None:
        moved = [knob for knob in self.knobs if self.controllers.get(knob.name) == controller]
        self.stray_controller = None if moved else controller
        for knob in moved:
            self._set(knob, value / TOP_VALUE)

    def _set(self, knob: Knob, share: float) -> None:
        self.setting = {**self.setting, knob.name: _value_at(knob, min(max(share, 0), 1))}


def _value_at(knob: Knob, share: float) -> Value:
    """Rounded to about a thousandth of the range, so that it can be typed again."""
    if knob.positions:
        return knob.positions[round(share * knob.width)]
    if share in (0, 1):
        return knob.high if share else knob.low
    span = knob.high - knob.low
    value = round(knob.low + share * span, 3 - math.floor(math.log10(span)))
    return min(max(value, knob.low), knob.high)
