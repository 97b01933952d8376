"""Settings that are read from file names, such as bass5_mid2.flac and `JVM gain=7.5 bright-on.wav`."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ampfit.audio.listing import without_extension
from ampfit.capture.knobs.name_words import with_words_marked
from ampfit.capture.knobs.values import Column, DoubtfulCell, read_column, settings_of
from ampfit.capture.pairing import Pair, Pairing, find_takes
from ampfit.capture.take_names import name_key, printable, without_role
from ampfit.config.knobs import MAX_KNOBS
from ampfit.config.knobs.positions import clock_hours
from ampfit.errors import AudioError

_LETTERS = r"[^\W\d_]+"
_TOKEN = re.compile(
    rf"(?P<name>{_LETTERS})(?:"
    r"(?P<joint>[ _]*[=:]?[ _]*| - |-)(?P<number>\d\d?:\d\d|[+-]?(?:\d+(?:[.,p]\d+)?|(?<![^\W\d_])\.\d+))"
    r"(?P<unit>%|(?:db|k?hz|k|ms)(?![^\W_]))?"
    r"|(?: ?= ?(?P<word>[^\W_]+(?:~[^\W_]+)?)|[ _-](?P<state>on|off)(?![^\W_]))"
    r")?|(?P<stray>\d+)",
    re.IGNORECASE,
)
_COUNTERS = ("take", "pass", "clip", "try", "no")
_REMEDY = "Name the files like gain7.5_tone3_bright=on.wav, or list them in a table for --settings."


@dataclass
class _Reading:
    """Of one name. `joints` holds what stands between each knob and its number, and `rest` all else."""

    values: dict[str, str] = field(default_factory=dict)
    joints: dict[str, str] = field(default_factory=dict)
    rest: list[str] = field(default_factory=list)


def wet_place(wet: str, root: Path) -> str:
    """`wet`, or a pattern for its subfolders if it has no audio itself: each may hold one setting."""
    with suppress(AudioError):
        find_takes(wet, root)
        return wet
    return f"{wet}/*" if not glob.has_magic(wet) and (root / wet).is_dir() else wet


def named_takes(dry: str, wet: str, root: Path) -> Pairing:
    """With several dry files, a wet one is named as its dry one is, or has that name within its own."""
    dry_files, wet_files = find_takes(dry, root), find_takes(wet_place(wet, root), root)
    dry_paths, wet_paths = ({file.resolve() for file in side} for side in (dry_files, wet_files))
    if dry_paths == wet_paths:  # one folder, whose names mark the dry files
        dry_files = [file for file in dry_files if without_role(file.stem)[1] == "dry"] or dry_files
    elif wet_paths < dry_paths:
        dry_files = [file for file in dry_files if file.resolve() not in wet_paths]
    dry_paths = {file.resolve() for file in dry_files}
    if not (wet_files := [file for file in wet_files if file.resolve() not in dry_paths]):
        raise AudioError(f"{wet}: holds nothing but the dry audio. Give the folder of the wet recordings.")
    base = os.path.commonpath([file.parent for file in wet_files])
    partners = [_partner(file, base, dry_files) for file in wet_files]
    columns = columns_in([name for _, name in partners], wet_files)
    pairs = [
        Pair(file.stem, partner, file, setting)
        for file, (partner, _), setting in zip(wet_files, partners, settings_of(columns), strict=True)
    ]
    unpaired = sorted(set(dry_files) - {pair.dry for pair in pairs})
    return Pairing(pairs, unpaired, tuple(column.knob for column in columns))


def columns_in(names: Sequence[str], files: Sequence[Path]) -> list[Column]:
    """Any difference between the names that is not clearly a setting is refused, since it may be a knob."""
    names = _with_switches_marked(with_words_marked(names))
    readings = [_read(name, file) for name, file in zip(names, files, strict=True)]
    usual = Counter(frozenset(one.values) for one in readings if one.values).most_common(1)
    typical = next((i for i, one in enumerate(readings) if usual and one.values.keys() == usual[0][0]), 0)
    for reading, file in zip(readings, files, strict=True):
        if not reading.values:
            raise AudioError(f"{file}: its name holds no setting. Move it away if it is no take. {_REMEDY}")
        for knob in sorted(reading.values.keys() ^ readings[typical].values.keys()):
            has, lacks = (file, files[typical]) if knob in reading.values else (files[typical], file)
            raise AudioError(f"{has} sets '{knob}', and {lacks} does not. {_REMEDY}")
        own, other = Counter(reading.rest), Counter(readings[typical].rest)
        for word in (own - other) + (other - own):
            raise AudioError(
                f"{file} and {files[typical]} differ in '{word}', which is not clearly a setting. {_REMEDY}"
            )
    if len(readings[typical].values) > MAX_KNOBS:
        raise AudioError(f"{files[typical]}: its name holds more than {MAX_KNOBS} knobs. {_REMEDY}")
    first, *others = columns = [_column(knob, readings, files) for knob in readings[typical].values]
    is_device = others and not first.knob.width and re.match(r"[A-Z]{2,}-?\d.*[a-z]", names[typical])
    return others if is_device else columns  # JVM410 and DS-1 are no knobs


def _partner(wet: Path, base: str, dry_files: Sequence[Path]) -> tuple[Path, str]:
    """The dry file, and what is left of the wet one's name."""
    name = printable(without_extension(wet.relative_to(base)).as_posix())
    if len(dry_files) == 1:
        return dry_files[0], name
    found = []
    for dry in dry_files:
        stem = printable(dry.stem)
        bare = without_role(stem)[0] or stem
        words = r"[\W_]*".join(map(re.escape, re.findall(rf"{_LETTERS}|\d+", bare)))
        inside = re.search(rf"(?<![^\W_]){words}(?![^\W_]|[.,]\d)", name, re.IGNORECASE)
        if {name_key(stem), name_key(bare)} & {name_key(name), name_key(without_role(name)[0])}:
            found.append((len(name) + 1, dry, name))
        elif inside:
            found.append((len(inside[0]), dry, f"{name[: inside.start()]} {name[inside.end() :]}"))
    best = [(dry, rest) for length, dry, rest in found if length == max(found)[0]]
    if len(best) != 1:
        raise AudioError(
            f"{wet}: its name does not say which of the {len(dry_files)} dry files was played. Begin it with "
            f"that file's name, as in {dry_files[0].stem}_gain5.wav, or use --settings TABLE."
        )
    return best[0]


def _with_switches_marked(names: Sequence[str]) -> list[str]:
    """channel-clean is a switch if every name has channel-, and what follows it varies."""
    pattern = re.compile(rf"(?<![^\W\d_])({_LETTERS})-({_LETTERS})(?![^\W_]|[ =:-]*[+-]?\d)")
    found = [{key.casefold(): word.casefold() for key, word in pattern.findall(name)} for name in names]
    switches = {
        key for key in found[0] if all(key in one for one in found) and len({one[key] for one in found}) > 1
    }
    return [
        pattern.sub(lambda m: f"{m[1]}={m[2]}" if m[1].casefold() in switches else m[0], n) for n in names
    ]


def _read(name: str, file: Path) -> _Reading:
    reading = _Reading()
    tokens = list(_TOKEN.finditer(re.sub(r" ?\(\d+\)$", "", name).replace("\N{MINUS SIGN}", "-")))
    if re.fullmatch(rf"([\W_]*\d+([.,]\d+)?[ _-]?{_LETTERS}){{2,}}", name) and not (
        tokens[-1]["state"] or without_role(tokens[-1][0])[1]
    ):
        raise AudioError(f"{file}: seems to have a number before each knob's name. {_REMEDY}")
    while tokens and tokens[0]["stray"]:  # a track's number, or a date
        del tokens[0]
    knobs = Counter(token["name"].casefold() for token in tokens if token["number"])
    for token in tokens:
        word = (token["name"] or token["stray"]).casefold()
        value = token["word"] or token["state"] or (token["number"] or "").lower().replace("p", ".")
        value = value.replace("~", "-")
        if not value:
            reading.rest += [] if without_role(word)[1] == "wet" else [word]
        elif word not in _COUNTERS:
            if knobs[word] > 1 and reading.rest:  # low gain and high gain
                word = f"{reading.rest.pop()}_{word}"
            if word in reading.values:
                raise AudioError(f"{file}: its name sets '{word}' twice. {_REMEDY}")
            reading.values[word] = value + (token["unit"] or "")
            reading.joints[word] = token["joint"] or ""
    return reading


def _column(knob: str, readings: Sequence[_Reading], files: Sequence[Path]) -> Column:
    """In bass-3, the dash is a minus only if other names have bass3 or bass+3."""
    texts = [one.values[knob] for one in readings]
    dashed = [i for i, one in enumerate(readings) if not one.joints[knob] and texts[i].startswith("-")]
    joints = {one.joints[knob] for index, one in enumerate(readings) if index not in dashed}
    if dashed and joints <= {"-"}:
        texts = [text[1:] if index in dashed else text for index, text in enumerate(texts)]
    elif dashed and joints != {""}:
        problem = f"the dash in {knob}{texts[dashed[0]]} may be a minus. Write {knob}=-3 or {knob}=3."
        raise AudioError(f"{files[dashed[0]]}: {problem}")
    # Names have no heading to say so, but 9, 12 and 3 together are a clock, and so are 900, 1200 and 130.
    hours = set(map(clock_hours, texts))
    is_clock = None not in hours and 12 in hours and ({9, 15} <= hours or any(t[-2:] == "30" for t in texts))
    try:
        return read_column(f"{knob} (o'clock)" if is_clock else knob, texts)
    except DoubtfulCell as doubt:
        raise AudioError(f"{files[doubt.index]}, {knob}: {doubt.problem}") from None
