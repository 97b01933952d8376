"""How people name a knob's position without a number: as on a clock, or with a word such as low or max.

A knob turns from 7 o'clock to 5 o'clock. Clock positions are hours from 7 to 17, and words are 0 to 10.
"""

import re
import unicodedata

FIRST_HOUR = 7

_WORDS = {
    0: "min minimum lowest zero ccw minimo",
    2.5: "low lo quarter 1/4 bajo baja niedrig",
    5: "mid middle med medium half halfway centre center noon midday 1/2 medio media mittel mitte moyen",
    7.5: "high hi 3/4 alto alta hoch",
    10: "max maximum maxed highest full dimed cranked cw maximo",
}
# These often name a switch's positions too: off and on, normal and bright, soft and hard.
_SWITCH_WORDS = {
    0: "off none",
    2.5: "soft light mild slow short small quiet weak cut left less lower dark faible",
    5: "normal neutral flat moderate",
    7.5: "hard heavy fast long large big loud strong boost right more higher bright fort",
    10: "extreme ultra insane",
}
_PLACES = {
    word: place for table in (_WORDS, _SWITCH_WORDS) for place in table for word in table[place].split()
}
KNOB_WORDS = frozenset(word for words in _WORDS.values() for word in words.split())
_PHRASES = {
    r"(three|3) ?quarters?|3\N{FRACTION SLASH}4": "3/4",
    r"(a|one|1) quarter|1\N{FRACTION SLASH}4": "quarter",
    r"half way|1\N{FRACTION SLASH}2": "half",
    r"(12|high) ?noon": "noon",
    r"full(y)? (up|on|cw|clockwise)": "full",
    r"full(y)? (down|off|ccw|(counter|anti) ?clockwise)": "min",
}
NUMBER_WORDS = "zero one two three four five six seven eight nine ten eleven twelve".split()  # noqa: SIM905
O_CLOCK = r"(?:(?:o\W{0,2}|o_)?clock|o\W?c|uhr)"
_CLOCK = re.compile(
    rf"(?P<hour>\d\d?)(?:(?P<joint>[:h., ]?)(?P<minute>\d\d)(?::00)?|[.,](?P<fraction>\d+))? ?"
    rf"(?P<mark>{O_CLOCK}|[ap]\.?m\.?|h)?"
)


def word_place(text: str) -> float | None:
    """From 0 to 10. A pair of neighbours, such as low-mid, lies between the two."""
    text = _plain(text).strip(".")
    text = next((word for phrase, word in _PHRASES.items() if re.fullmatch(phrase, text)), text)
    *first, last = places = [_PLACES.get(word) for word in text.split()] or [None]
    if last is None or not first:
        return last
    if len(places) == 2 and text.split()[0] in ("very", "extra") and last in (2.5, 7.5):
        return last + (last - 5) / 2
    if len(places) == 2 and first[0] is not None and abs(first[0] - last) == 2.5:
        return (first[0] + last) / 2
    return None


def is_switch_word(text: str) -> bool:
    return _plain(text) in _PLACES.keys() - KNOB_WORDS


def is_clock(text: str) -> bool:
    """Whether it can only be a time, as 1:30 and 3oc are, and 3 and 1.30 are not."""
    match = _clock_match(text)
    return bool(match and (match["mark"] or match["joint"] in (":", "h")))


def clock_hours(text: str) -> float | None:
    """1:30, 1.30, 1.5, 13:30 and 130 are all 13.5. None if no knob points there."""
    if not (match := _clock_match(text)):
        return None
    minutes = float(match["minute"] or 0)
    if match["fraction"] == "3":  # a spreadsheet drops the zero of 1.30
        minutes = 30
    elif match["fraction"] or (match["joint"] in (".", ",") and minutes in (25, 50, 75)):
        minutes = 60 * float(f"0.{match['fraction'] or match['minute']}")
    hours = clockwise(int(match["hour"]) + minutes / 60)
    return hours if minutes < 60 and 6 < hours < 18 else None


def clockwise(hours: float) -> float:
    """The afternoon follows the morning."""
    return round(hours + 12 if 0 < hours < 6 else hours, 9)


def clock_text(hours: float) -> str:
    hour, minute = divmod(round(hours * 60), 60)
    return f"{(hour - 1) % 12 + 1}:{minute:02}"


def _clock_match(text: str) -> re.Match[str] | None:
    first, _, rest = (text := _plain(text)).partition(" ")
    return _CLOCK.fullmatch(f"{NUMBER_WORDS.index(first)} {rest}".strip() if first in NUMBER_WORDS else text)


def _plain(text: str) -> str:
    """In lower case, without accents, and with spaces between words."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.sub(r"(?<=\w)[-_](?=\w)", " ", "".join(letters)).casefold().split())
