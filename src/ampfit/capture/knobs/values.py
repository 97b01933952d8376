"""What a column of typed values means: numbers on a knob, or the positions of a switch."""

import re
import unicodedata
from collections.abc import Sequence

from ampfit.config.knobs import MAX_POSITIONS, Knob, Setting, Value

_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d\d?)?) ?(?P<unit>%|°|db|k?hz|k|m?s|m?v|w|ohms?)?"
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_MONTH = r"(jan|ene|f[eé][bv]|m[aä]r|mrz|a[pbv]r|ma[yi]|ju[nl]|aug|ago|sept?|o[ck]t|nov|d[eéi][cz])\.?"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}.*|\d\d?[-/. ]+{_MONTH}([-/. ]+\d+)?|{_MONTH}[-/. ]+\d+"
)
_VAGUE = re.compile(
    r"#.*|n/?a|nan|null|[+-]?inf|tbd|same|ditto|.*\?|.*o.?clock|\d+ (to|or) \d+|[\d:]+ ?[ap]m"
)
_ASCII = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + code: chr(code) for code in range(33, 127)}  # and full width


class DoubtfulCell(Exception):
    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index, self.problem = index, problem


def column_values(texts: Sequence[str], point_is_decimal: bool = True) -> list[Value]:
    """Without `point_is_decimal`, 1.500 may be fifteen hundred."""
    plain = [" ".join(text.translate(_ASCII).casefold().split()) for text in texts]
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
            "knob has a number in every row, and a switch a word.",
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


def knobs_of(settings: Sequence[Setting]) -> tuple[Knob, ...]:
    """With the ends that were recorded, and a switch's positions as they first appear."""
    knobs = []
    for name in settings[0] if settings else ():
        values = [setting[name] for setting in settings]
        if isinstance(values[0], str):
            knobs.append(Knob(name=name, positions=tuple(dict.fromkeys(map(str, values)))))
        else:
            knobs.append(Knob(name=name, low=min(map(float, values)), high=max(map(float, values))))
    return tuple(knobs)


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
