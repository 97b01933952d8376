"""Clock positions and words such as low in file names, rewritten as `gain 1:30` and `gain=low`.

Low, mid and high are also the names of knobs, so which is which follows from where they stand.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ampfit.config.knobs.positions import KNOB_WORDS, NUMBER_WORDS, O_CLOCK, is_switch_word, word_place

_USUAL_KNOBS = (
    "gain|drive|overdrive|dist|distortion|fuzz|sustain|tone|filter|volume|vol|level|master|bass|treble"
    "|presence"
)
_UNNAMED = "knob"  # for names that hold nothing but the position
_LETTERS = r"[^\W\d_]+"
_FILLER = re.compile(r"(?i)[ _-]+at[ _-]+| ?@ ?| ?[(\[](?=\d\d?:\d\d)")  # Gain at 5, Gain (3:00)
_COLONS = dict.fromkeys((0xFF1A, 0xA789, 0x2236), ":")  # look-alikes, since Windows allows no colon in a name
_MINUTES = r"(?:[.,:h _-]?(?P<minute>00|15|30|45)|[.:h](?P<other>[0-5][05]))"
_TIME = re.compile(
    rf"(?i)(?<![\d.,:])(?P<hour>[01]?\d){_MINUTES}?(?!\d|[.,]\d)"
    rf"(?P<mark>(?:[ _-]?{O_CLOCK}(?!-\d)|[ap]m|(?<=\d\d) [ap]m|h)(?![^\W\d_]))?"
)
_TOKEN = re.compile(
    rf"(?i)(?:very|extra)[ _-](?:low|high)(?![^\W_])|three[ _-]?quarters?|{_LETTERS}|\d\d?:\d\d|[+-]?\d+|="
)


class _WordValue(NamedTuple):
    """A knob that a name sets with a word. Both lie between `start` and `stop`."""

    knob: str
    word: str
    start: int
    stop: int


def with_words_marked(names: Sequence[str]) -> list[str]:
    """A two-word value is joined by ~. Words are left alone unless they tell the names apart."""
    names = [_FILLER.sub(" ", name) for name in _with_times([name.translate(_COLONS) for name in names])]
    apart = [_unglued(name) for name in names]
    knobs = {one.knob for name in apart for one in _word_values(name, set())}
    found = [_word_values(name, knobs) for name in apart]

    def value_of(knob: str, name: str, own: Sequence[_WordValue]) -> str | None:
        number = re.search(rf"(?i)(?<![^\W\d_]){re.escape(knob)}[ _=-]*(\d)", name)
        return next((one.word.casefold() for one in own if one.knob == knob), number and number[1])

    values = {knob: {value_of(knob, *each) for each in zip(apart, found, strict=True)} for knob in knobs}
    values = {knob: seen for knob, seen in values.items() if None not in seen}
    if all(len(seen) == 1 for seen in values.values()):
        return names
    kept = {
        k for k, seen in values.items() if len(seen) > 1 or "noon" in seen or re.fullmatch(_USUAL_KNOBS, k)
    }
    for index, own in enumerate(found):
        for knob, word, start, stop in reversed(own):
            if knob in kept:
                apart[index] = f"{apart[index][:start]}{knob}={word}{apart[index][stop:]}"
    return apart


def _with_times(names: Sequence[str]) -> list[str]:
    """10-30 and 1030 are times only with o'clock after them, or where names have both 12 and 10-30."""
    hours = "|".join(NUMBER_WORDS)
    spelt = re.compile(rf"(?i)({hours})(?=[ _-]?o\W?clock)")
    names = [spelt.sub(lambda match: str(NUMBER_WORDS.index(match[1].lower())), name) for name in names]
    names = [re.sub(r"(?i)(?<!\d)12[ _-]?noon", "noon", name) for name in names]
    names = [re.sub(r"(?i)(?<=\d)(\d\d)?[.,]5(?=[ _-]?o\W?c)", r"\1:30", name) for name in names]
    times = [match for name in names for match in _TIME.finditer(name)]
    has_clock = any(one["mark"] or ":" in one[0] for one in times) or (
        any(re.fullmatch(r"\d+[_-][03]0", one[0]) for one in times)
        and any(one["hour"] == "12" or "noon" in one.string.lower() for one in times)
    )

    def written(match: re.Match[str]) -> str:
        if match["mark"] or re.search("[:h]", match[0]) or (has_clock and re.search("[_-]", match[0])):
            return f"{match['hour']}:{match['minute'] or match['other'] or '00'}"
        return match[0]

    return [_TIME.sub(written, name) for name in names]


def _unglued(name: str) -> str:
    """GainLow and lowgain are two words. LowMid5 is one knob's name."""
    words = "|".join(KNOB_WORDS)

    def split(match: re.Match[str]) -> str:
        pieces = re.split(r"(?<=[a-z])(?=[A-Z])", match[0])
        if len(pieces) > 1 and KNOB_WORDS & {piece.lower() for piece in pieces}:
            return " ".join(pieces)
        glued = re.fullmatch(rf"(?i)({_USUAL_KNOBS})({words})|({words})({_USUAL_KNOBS})", match[0])
        return " ".join(filter(None, glued.groups())) if glued else match[0]

    return re.sub(rf"(?<![^\W\d_]){_LETTERS}(?![^\W_]|[ _=-]*\d)", split, name)


def _word_values(name: str, knobs: set[str]) -> list[_WordValue]:
    """`knobs` are known from the other names, so that low-mid after one is a single value."""
    tokens = list(_TOKEN.finditer(name))
    texts = [token[0] for token in tokens]

    def is_value(index: int) -> bool:
        following = texts[index + 1] if index + 1 < len(texts) else ""
        has_number = re.match(r"[ _=:-]*[+-]?\d", name[tokens[index].end() :])
        is_after_knob = index > 0 and re.fullmatch(_USUAL_KNOBS, texts[index - 1].casefold())
        is_a_name = following.casefold() in ("=", "on") or (has_number and not is_after_knob)
        return word_place(texts[index]) is not None and not is_a_name

    def item(knob: str, word: str, first: int, last: int) -> _WordValue:
        return _WordValue(
            knob.casefold(), re.sub("[ _-]", "~", word), tokens[first].start(), tokens[last].end()
        )

    def is_unset_knob(index: int) -> bool:
        after = texts[index + 1 : index + 2]
        is_knob = index < len(texts) and re.fullmatch(f"(?i){_USUAL_KNOBS}", texts[index])
        return bool(is_knob and not (after and (after[0] == "=" or after[0].lstrip("+-").isdigit())))

    places = [index for index, text in enumerate(texts) if is_value(index) or ":" in text]
    while places and is_switch_word(texts[places[0]]) and not is_unset_knob(places[0] + 1):
        del places[0]  # Big Muff, Dark Terror
    if places and all(is_unset_knob(index + 1) for index in places):  # Low Gain, 9:00 Tone
        return [item(texts[index + 1], texts[index], index, index + 1) for index in places]
    if places == [len(texts) - 1] and (len(texts) == 1 or texts[-2].isdigit()):  # low, JCM800 low
        return [item(_UNNAMED, texts[-1], *places * 2)]
    found, index = [], 0
    while index < len(texts):
        stop = next((at for at in range(index, len(texts)) if not is_value(at)), len(texts))
        # In a run of such words, an odd first one belongs to the name before. The rest pair up.
        before = index - 1 - (texts[index - 1 : index] == ["="])
        key = texts[before] if before >= 0 and (texts[before].isalpha()) else ""
        two = "-".join(texts[index : index + 2])
        if key and stop - index == 2 and key.casefold() in knobs and word_place(two) is not None:
            found.append(item(key, two, before, index + 1))
            index = stop
        elif key and (stop - index) % 2:
            found.append(item(key, texts[index], before, index))
            index += 1
        found += [item(texts[at], texts[at + 1], at, at + 1) for at in range(index, stop - 1, 2)]
        index = stop + 1
    return found
