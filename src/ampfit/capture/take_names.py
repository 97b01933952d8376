"""What the names of recordings say: which side a file is, and which names belong to one take."""

import itertools
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence

_ROLES = {
    **dict.fromkeys(("dry", "input", "in", "di", "direct", "pickup", "piezo"), "dry"),
    **dict.fromkeys(("wet", "target", "output", "out", "amp", "reamp", "reamped", "mic"), "wet"),
}
# These have other uses in names too, so they count only where they are what tells the two sides apart.
_DRY_HINTS = {"inp", "x", "src", "source", "send", "pre", "before", "raw", "clean", "orig", "original"} | {
    "bypass", "bypassed", "nofx", "unprocessed", "unaffected", "stimulus",
}  # fmt: skip
_WET_HINTS = {"outp", "y", "tar", "tgt", "trg", "targ", "return", "post", "after", "fx", "effected"} | {
    "proc", "processed", "amped", "pedal", "dist", "distorted", "dirty", "rec", "recorded", "response",
}  # fmt: skip
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\sA-Za-z\d_.()\[\]-]+")
_SEPARATORS = " _-./"

Words = tuple[str, ...]
Matches = list[tuple[int, int]]  # indices of a dry name and of its wet one


def printable(name: str) -> str:
    """The same on every file system."""
    return unicodedata.normalize("NFC", name).encode("utf-8", "replace").decode()


def without_role(name: str) -> tuple[str, str | None]:
    """The name without the word that marks it as dry or wet, and which of the two that is."""
    words = list(_WORD.finditer(name))
    for word in [*words[-1:], *words[:1], *reversed(words[1:-1])]:
        if role := _ROLES.get(word[0].lower()):
            before, after = name[: word.start()], name[word.end() :]
            if before.endswith(("(", "[")) and after.startswith((")", "]")):
                before, after = before[:-1], after[1:]
            return (before.rstrip(_SEPARATORS) + after).strip(_SEPARATORS), role
    return name, None


def side_of(path: str) -> str | None:
    """'dry' or 'wet', by the file's name or else by the nearest folder's. None if no name says."""
    roles = (without_role(part)[1] for part in reversed(path.split("/")))
    return next(filter(None, roles), None)


def name_key(name: str) -> str:
    """Blind to case and separators, except between digits: 1-11 is not 11-1."""
    return " ".join(re.findall(r"\d+|\D+", re.sub(r"(?<=\D)[\s_.-]+|[\s_.-]+(?=\D)", "", name.casefold())))


def are_backwards(dry: str, wet: str) -> bool:
    """Whether the words that tell the two names apart mark the dry one as wet, and the wet one as dry."""
    one, other = set(_words(dry)), set(_words(wet))
    roles = [{_ROLES[word] for word in own if word in _ROLES} for own in (one - other, other - one)]
    return roles == [{"wet"}, {"dry"}]


def dryness(name: str, other: str) -> int:
    """From the words that `other` lacks: 2 for 'dry', 1 for 'clean', 0 for none, down to -2 for 'wet'."""
    own = set(_words(name)) - set(_words(other))
    roles = {_ROLES.get(word) for word in own}
    return 2 * (("dry" in roles) - ("wet" in roles)) or bool(own & _DRY_HINTS) - bool(own & _WET_HINTS)


def affix_matches(dry: Sequence[str], wet: Sequence[str], in_one_folder: bool) -> list[Matches]:
    """Each way in which names pair once each side has lost a prefix and a suffix of its own, best first.

    A way must pair over half of the smaller side. In one folder, it must also show which side is dry.
    """
    takes = len({*dry, *wet}) // 2 if in_one_folder else min(len(dry), len(wet))
    fewest = max(takes // 2 + 1, 1 if in_one_folder else 2)
    ways = set()
    for one, other in itertools.product(*(_by_affixes(side, fewest, takes == 1) for side in (dry, wet))):
        matches = [(i, j) for core in one.keys() & other.keys() for i in one[core] for j in other[core]]
        if len(matches) >= fewest and (
            not in_one_folder or all(_is_dry_of(dry[i], wet[j]) for i, j in matches)
        ):
            ways.add(tuple(sorted(matches)))
    if in_one_folder:  # with Clean_DI and Lead_Amp, it is DI that marks the side, and not Clean
        marked = {way for way in ways if all(dryness(dry[i], wet[j]) == 2 for i, j in way)}
        ways = marked if max(map(len, marked), default=0) == max(map(len, ways), default=0) else ways
    return sorted(map(list, ways), key=lambda way: (-len(way), way))


def contained_matches(dry: Sequence[str], wet: Sequence[str]) -> Matches:
    """Where a whole name stands within one of the other side, as 'riff' does in '03 riff 0412-1830'."""

    def within(short: Sequence[str], long: Sequence[str]) -> Iterator[tuple[int, int]]:
        wholes = {_tokens(name): index for index, name in enumerate(short) if re.search(r"[^\W\d_]", name)}
        for index, name in enumerate(long):
            found = {core for _, core, _ in _splits(_tokens(name)) if core in wholes}
            longest = found - {part for core in found for _, part, _ in _splits(core) if part != core}
            yield from ((wholes[core], index) for core in longest)

    return sorted({*within(dry, wet), *((i, j) for j, i in within(wet, dry))})


def glued_matches(dry: Sequence[str], wet: Sequence[str], in_one_folder: bool) -> Matches:
    """Where nothing sets a side's prefix or suffix apart, as in riffdry and riffwet."""

    def cores(names: Sequence[str], role: str) -> dict[str, int]:
        keys = [name_key(name) for name in names]
        if in_one_folder:
            return {
                core: i for i, key in enumerate(keys) if (core := re.sub(f"^{role}|{role}$", "", key)) != key
            }
        start, end = (len(os.path.commonprefix([key[::step] for key in keys])) for step in (1, -1))  # noqa: RUF071
        return {key[start : len(key) - end]: i for i, key in enumerate(keys)}

    one, other = cores(dry, "dry"), cores(wet, "wet")
    is_sure = in_one_folder or (one.keys() == other.keys() and len(one) == len(dry) == len(wet))
    return [(one[core], other[core]) for core in sorted(one.keys() & other.keys())] if is_sure else []


def _is_dry_of(dry: str, wet: str) -> bool:
    """With no word for either side, the wet name is the one that adds a word, as in riff and riff_fuzz."""
    one, other = dryness(dry, wet), dryness(wet, dry)
    if one or other:
        return one > other and one >= 0 and (other <= 0 or one == 2)
    added = set(_words(wet)) - set(_words(dry))
    named = (word.isalpha() or len(word) > 2 for word in added - {"copy", "take"})  # 5150 is no take's number
    return set(_words(dry)) < set(_words(wet)) and any(named)


def _by_affixes(names: Sequence[str], fewest: int, may_be_empty: bool) -> list[dict[Words, list[int]]]:
    """For each prefix and suffix that enough names share: those names, by what is left of them."""
    groups: dict[tuple[Words, Words], dict[Words, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, words in enumerate(map(_words, names)):
        for prefix, core, suffix in [*_splits(words), *[(words, (), ())] * may_be_empty]:
            groups[prefix, suffix][core].append(index)
    return [group for group in groups.values() if len(group) >= fewest]


def _splits(words: Words) -> Iterator[tuple[Words, Words, Words]]:
    for start, stop in itertools.combinations(range(len(words) + 1), 2):
        yield words[:start], words[start:stop], words[stop:]


def _words(name: str) -> Words:
    """Without Latin accents, which some programs drop from the names that they export."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))
    words = _WORD.findall(plain.replace("/", " ").replace("D.I", "DI"))
    return tuple(word.lstrip("0") or "0" if word.isdigit() else word.casefold() for word in words)


def _tokens(name: str) -> Words:
    """Split at separators only, so that 'funk' is not within 'funk2'."""
    return tuple(re.findall(r"[^\W_]+", name.casefold()))
