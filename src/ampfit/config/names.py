"""Names of captures, models and sweeps. They become folders, DVC stage names and shell arguments."""

import re
from collections.abc import Callable, Iterable
from itertools import pairwise

from ampfit.errors import ConfigError

LONGEST_NAME = 60
WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
# A word or a piece of one, with the separators after it. 7.5 and 7_5 are one number.
_WORD = re.compile(r"[\W_]*(?:[^\W_]|=|(?<=\d)[._](?=\d))+[\W_]*|.+", re.DOTALL)
_PIECE = re.compile(r"(?:[A-Z]?[a-z]{1,16}|\d{1,16}(?:[._]\d{1,4})?|.)[\W_]*", re.DOTALL)
_LONGEST_WORD = 24


def make_name(text: str, what: str, neighbours: Iterable[str] = ()) -> str:
    """The nearest valid name. A long one keeps what tells `text` from its `neighbours`.

    DVC joins a capture and a model with '-', so only a model may not hold one.
    """

    def valid(typed: str) -> str:
        return re.sub(r"\W+" if what == "model" else r"[^\w-]+", "_", typed).strip("_-")

    name = shorten(valid(text), LONGEST_NAME, map(valid, neighbours)) or what
    return f"{name}_{what}" if WINDOWS_DEVICES.fullmatch(name) else name


def check_name(name: str, what: str) -> str:
    if name != make_name(name, what):
        allowed = "letters, digits and '_'" if what == "model" else "letters, digits, '_' and '-'"
        raise ConfigError(
            f"{name!r} cannot name a {what}: a name is a folder, of up to {LONGEST_NAME} {allowed}. "
            f"Try '{make_name(name, what)}'."
        )
    return name


def utf8_bytes(text: str) -> int:
    """The size that file systems limit."""
    return len(text.encode("utf-8", "replace"))


def shorten(text: str, longest: int, neighbours: Iterable[str] = (), size: Callable[[str], int] = len) -> str:
    """Cut a name to fit, and keep the words that tell it from its neighbours, such as 'Gain 8'.

    The other words go first, from the middle outwards. If that is not enough, the rest are abbreviated.
    """
    if size(text) <= longest:
        return text
    words = _words(text)
    weights = _weights(words, neighbours)
    for letters in (_LONGEST_WORD, 6, 4, 3):
        short = [re.sub(rf"([^\W\d_]{{{letters}}})[^\W\d_]+", r"\1", word) for word in words]
        if size("".join(word for word, weight in zip(short, weights, strict=True) if weight >= 1)) <= longest:
            break
    middle = (len(words) - 1) / 2
    for index in sorted(range(len(words)), key=lambda index: (weights[index], abs(index - middle))):
        short[index] = "" if size("".join(short).rstrip("_- ")) > longest else short[index]
    return "".join(short).rstrip("_- ")


def _words(text: str) -> list[str]:
    """A name with no separators, as in CamelCase or in Chinese, is split further."""
    words = _WORD.findall(text)
    return [piece for word in words for piece in (_PIECE.findall(word) if word[_LONGEST_WORD:] else [word])]


def _weights(words: list[str], neighbours: Iterable[str]) -> list[float]:
    """How much each word tells the name from its nearest neighbour: 1 or more if it alone does.

    Pairs of words are compared, so that a value keeps its label and 'Gain 2 Bass 8' is not 'Gain 8 Bass 2'.
    """

    def pairs(of: list[str]) -> list[tuple[str, str]]:
        return list(pairwise(["", *(word.strip("_- ").casefold() for word in of), ""]))

    own = pairs(words)
    weights = [0.0] * len(own)
    for neighbour in neighbours:
        theirs = set(pairs(_words(neighbour)))
        different = [index for index, pair in enumerate(own) if pair not in theirs]
        for index in different:
            weights[index] = max(weights[index], 1 / len(different))
    return [before + after for before, after in pairwise(weights)]
