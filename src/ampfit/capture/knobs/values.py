"""What a column of typed values means: numbers, clock positions or ordered words on a knob, or a switch."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ampfit.config.knobs import MAX_POSITIONS, Knob, Setting, Value
from ampfit.config.knobs.positions import (
    NUMBER_WORDS,
    O_CLOCK,
    clock_hours,
    is_clock,
    is_switch_word,
    word_place,
)

_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d\d?)?) ?(?P<unit>%|°|db|k?hz|k|m?s|m?v|w|ohms?)?"
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_MONTH = r"(jan|ene|f[eé][bv]|m[aä]r|mrz|a[pbv]r|ma[yi]|ju[nl]|aug|ago|sept?|o[ck]t|nov|d[eéi][cz])\.?"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}.*|\d\d?[-/. ]+{_MONTH}([-/. ]+\d+)?|{_MONTH}[-/. ]+\d+"
)
_VAGUE = re.compile(r"#.*|n/?a|nan|null|[+-]?inf|tbd|same|ditto|.*\?|.*\d.*o.?clock|\d+ (to|or) \d+")
_CLOCK_HEADING = re.compile(rf"(?i)(?<=\w)[\s_]+[(\[]?{O_CLOCK}( position)?[)\]]?$|\s*\({O_CLOCK}\)$")
_ASCII = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + code: chr(code) for code in range(33, 127)}  # and full width


class DoubtfulCell(Exception):
    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index, self.problem = index, problem


class Column(NamedTuple):
    knob: Knob
    values: list[Value]


def read_column(heading: str, texts: Sequence[str], point_is_decimal: bool = True) -> Column:
    """Raises DoubtfulCell. Without `point_is_decimal`, 1.500 may be fifteen hundred."""
    plain = [" ".join(text.translate(_ASCII).casefold().split()) for text in texts]
    if all(text in NUMBER_WORDS for text in plain):
        plain = [str(NUMBER_WORDS.index(text)) for text in plain]
    # "Gain (o'clock)" is the knob Gain. "Chorus clock" over other numbers is a knob of that name.
    is_headed = bool(_CLOCK_HEADING.search(heading)) and all(clock_hours(t) or word_place(t) for t in plain)
    knob = Knob(name=_CLOCK_HEADING.sub("", heading) or heading if is_headed else heading)
    values: list[Value]
    if is_headed or _are_clock_positions(plain):
        knob = knob.model_copy(update={"clock": True, "words": _ordered_words(texts)})
        values = [*_hours(knob, texts)]
    elif _are_ordered_words(plain):
        knob = knob.model_copy(update={"words": _ordered_words(texts)})
        values = [*map(knob.number, texts)]
    else:
        values = _numbers_or_words(texts, plain, point_is_decimal)
    return Column(_as_recorded(knob, values), values)


def settings_of(columns: Sequence[Column]) -> list[dict[str, Value]]:
    names = [column.knob.name for column in columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*(one.values for one in columns), strict=True)]


def narrowed(knobs: Sequence[Knob], settings: Sequence[Setting]) -> tuple[Knob, ...]:
    """The knobs with only the ends and positions that these settings have."""
    return tuple(_as_recorded(knob, [setting[knob.name] for setting in settings]) for knob in knobs)


def _as_recorded(knob: Knob, values: Sequence[Value]) -> Knob:
    if not values:
        return knob
    if isinstance(values[0], str):
        return Knob(name=knob.name, positions=tuple(dict.fromkeys(map(str, values))))
    words = tuple(word for word in knob.words if knob.number(word) in values)
    return knob.model_copy(update={"low": min(values), "high": max(values), "words": words})


def _are_clock_positions(plain: Sequence[str]) -> bool:
    """One plain time decides it. So do bare numbers that only a clock explains: 9, 10.30, 12, 1.30, 3."""
    if any(map(is_clock, plain)) or {"9", "noon", "3"} <= set(plain):
        return True
    numbers = [text.replace(",", ".") for text in plain if word_place(text) is None]
    return (
        all(re.fullmatch(r"(0?[1-57-9]|1[0-2])(\.(00|15|30|45))?", text) for text in numbers)
        and any(text.endswith(".30") for text in numbers)
        and ("noon" in plain or any(float(text) > 10 for text in numbers))
    )


def _are_ordered_words(plain: Sequence[str]) -> bool:
    """A word that switches use too, such as off, counts only among three or more with different places."""
    places = {text: word_place(text) for text in plain}
    count = len(set(places.values()))
    if None in places.values():
        return False
    return count == len(places) >= 3 if any(map(is_switch_word, places)) else count >= 2


def _ordered_words(texts: Sequence[str]) -> tuple[str, ...]:
    """The first spelling of each place, from the lowest up."""
    words = {place: " ".join(text.split()) for text in texts[::-1] if (place := word_place(text)) is not None}
    return tuple(words[place] for place in sorted(words))


def _hours(knob: Knob, texts: Sequence[str]) -> list[float]:
    hours = [knob.number(text) for text in texts]
    for index, value in enumerate(hours):
        if math.isnan(value) or (knob.name.casefold() == "time" and round(60 * value) % 5):
            raise DoubtfulCell(
                index,
                f"'{texts[index]}' is not a clock position of a knob, from 7:00 round to 5:00. Give one in "
                "every row, or call the column notes if it is no knob.",
            )
    return hours


def _numbers_or_words(texts: Sequence[str], plain: Sequence[str], point_is_decimal: bool) -> list[Value]:
    matches = [_NUMBER.fullmatch(text) for text in plain]
    for index, text in enumerate(plain):
        if not text:
            raise DoubtfulCell(index, "it is blank. Give every knob's value in every row.")
        if _DATE.fullmatch(text):
            raise DoubtfulCell(
                index,
                f"'{texts[index]}' is a date, which a spreadsheet may have made of a number. Format the "
                "column as numbers, and type it again.",
            )
        if not matches[index] and (_VAGUE.fullmatch(text) or not any(map(str.isalpha, text))):
            raise DoubtfulCell(
                index, f"'{texts[index]}' is not one number or a word. Write a value such as 7.5 or on."
            )
    if all(matches):
        return [*_numbers(texts, [*filter(None, matches)], point_is_decimal)]
    if any(matches):
        are_numbers = 2 * sum(map(bool, matches)) >= len(matches)
        index = [bool(match) for match in matches].index(not are_numbers)
        raise DoubtfulCell(
            index,
            f"'{texts[index]}' is {'a word among numbers' if are_numbers else 'a number among words'}. A "
            "knob has numbers in every row, or else clock positions (9:00) and words (low, noon, max).",
        )
    spellings: dict[str, str] = {}
    words: list[Value] = []
    for index, (key, text) in enumerate(zip(plain, texts, strict=True)):
        word = unicodedata.normalize("NFC", " ".join(text.split()))
        words.append(spellings.setdefault(unicodedata.normalize("NFC", key), word))
        if len(spellings) > MAX_POSITIONS:
            raise DoubtfulCell(
                index, f"a switch has {MAX_POSITIONS} positions at most. If this is no switch, call it notes."
            )
    return words


def _numbers(texts: Sequence[str], matches: Sequence[re.Match[str]], point_is_decimal: bool) -> list[float]:
    digits = [match["digits"] for match in matches]
    clear = "".join(text for text in digits if not _THOUSANDS.fullmatch(text))
    is_decimal = {",": "," in clear, ".": "." in clear or (point_is_decimal and "," not in clear)}
    numbers = [float(f"{float(text.replace(',', '.')):.12g}") + 0.0 for text in digits]
    unit = next((match["unit"] for match in matches if match["unit"]), None)
    for index, match in enumerate(matches):
        if (grouped := _THOUSANDS.fullmatch(digits[index])) and not is_decimal[grouped[1]]:
            whole = digits[index].replace(grouped[1], "")
            raise DoubtfulCell(
                index,
                f"'{texts[index]}' may be {numbers[index]:g} or {whole}. Write {numbers[index]:.4f} or "
                f"{whole}.",
            )
        if match["unit"] != unit and (match["unit"] or (numbers[index] and unit not in ("db", "hz"))):
            other = next(text for text, one in zip(texts, matches, strict=True) if one["unit"] == unit)
            raise DoubtfulCell(index, f"'{texts[index]}' is not in the unit of '{other}'. Use one for all.")
    return numbers
