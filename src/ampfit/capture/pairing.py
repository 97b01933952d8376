"""Which dry file goes with which wet file."""

import glob
import os
import re
import unicodedata
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ampfit.config.knobs import Knob, Setting
from ampfit.errors import AudioError

AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".bwf", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".caf", ".flac"}
    | {".mp3", ".ogg", ".oga", ".opus"}
)
_ROLES = {
    **dict.fromkeys(("dry", "input", "in", "di", "direct", "pickup", "piezo"), "dry"),
    **dict.fromkeys(("wet", "target", "output", "out", "amp", "reamp", "reamped", "mic"), "wet"),
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\sA-Za-z\d_.()\[\]-]+")
_SEPARATORS = " _-./"


@dataclass(frozen=True)
class Pair:
    """With knobs, it has a `setting`, and `file` is the wet one as the user would name it."""

    name: str
    dry: Path
    wet: Path
    setting: Setting = field(default_factory=dict)
    file: str = ""


@dataclass(frozen=True)
class Pairing:
    pairs: list[Pair]
    unpaired: list[Path]
    knobs: tuple[Knob, ...] = ()


@dataclass(frozen=True)
class _File:
    """`bare` is `name` without the word that marks its `role`."""

    path: Path
    name: str
    bare: str
    role: str | None


def find_pairs(dry: str, wet: str, root: Path) -> list[Pair]:
    """The takes in name order. `dry` and `wet` are files, folders or globs, found from `root`."""
    return pair_files(dry, wet, root).pairs


def pair_files(dry: str, wet: str, root: Path) -> Pairing:
    dry_files, wet_files = _named(find_takes(dry, root)), _named(find_takes(wet, root))
    if len(dry_files) == len(wet_files) == 1:
        only = dry_files[0]
        return Pairing([Pair(only.bare or only.name, only.path, wet_files[0].path)], [])
    dry_files, wet_files = _share_out(dry_files, wet_files)
    pairs = _match(dry_files, wet_files)
    if not pairs and len(dry_files) == 1 < len(wet_files):
        raise AudioError(
            f"{dry} is one recording, and none of the {len(wet_files)} in {wet} is named as its partner. "
            "Name one wet file. Only `ampfit fit` takes many reamps at once, and makes a capture of each."
        )
    if not pairs:
        raise AudioError(
            f"No file in {dry} has a partner in {wet}. Give the two files of each take the same name, "
            "or names such as riff-dry.wav and riff-wet.wav."
        )
    used = {path for pair in pairs for path in (pair.dry, pair.wet)}
    unpaired = sorted({file.path for file in dry_files + wet_files} - used)
    return Pairing(sorted(pairs, key=lambda pair: (_name_order(pair.name), pair.name)), unpaired)


def find_reamps(dry: str, wet: str, root: Path) -> list[Pair]:
    """One dry file with each of several wet ones, which are then captures of their own and not takes.

    Empty if there are several dry files, or if names pair the dry file with one wet file.
    """
    dry_files, wet_files = find_takes(dry, root), find_takes(wet, root)
    if len(dry_files) > 1:
        return []
    with suppress(AudioError):
        pair_files(dry, wet, root)
        return []
    others = [file for file in wet_files if file.resolve() != dry_files[0].resolve()]
    return [Pair(file.name, dry_files[0], file.path) for file in _named(others)]


def find_takes(typed: str, root: Path) -> list[Path]:
    """The audio files that a typed file, folder or glob stands for. A literal path wins over a pattern."""
    path = root / os.path.expanduser(typed)  # noqa: PTH111  (Path.expanduser raises on a name like "~take")
    try:
        if path.is_file():
            return [path]
        if not path.is_dir() and not re.search(r"[*?[]", typed):
            raise AudioError(f"{path}: there is no such file or folder. Check the path.")
        found = [path] if path.is_dir() else _glob(path)
        inside = [child for item in found for child in (item.iterdir() if item.is_dir() else [item])]
    except OSError as error:
        raise AudioError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    files = [item for item in inside if item.suffix.lower() in AUDIO_SUFFIXES and item.name[0] != "."]
    if not files:
        raise AudioError(f"{path}: no audio files are there (WAV, AIFF, FLAC, CAF or W64). Check the path.")
    return sorted(
        {file for file in files if not file.is_dir()}, key=lambda file: (_name_order(file.stem), file)
    )


def _glob(pattern: Path) -> list[Path]:
    """Folders that exist are taken literally, and so are brackets wherever that finds something."""
    base = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    rest = str(pattern.relative_to(base))
    for spelling in (rest.replace("[", "[[]"), rest):
        if names := glob.glob(spelling, root_dir=base, recursive=True):  # noqa: PTH207
            return [base / name for name in names]
    return []


def _named(paths: list[Path]) -> list[_File]:
    """Files are named by their stems, and by their folders too if stems repeat, as in song1/dry.wav."""
    base = os.path.commonpath([path.parent for path in paths]) if paths else ""
    stems_repeat = len({path.stem for path in paths}) < len(paths)
    files = []
    for path in paths:
        name = path.relative_to(base).with_suffix("").as_posix() if stems_repeat else path.stem
        name = printable(name)
        files.append(_File(path, name, *without_role(name)))
    return files


def printable(name: str) -> str:
    """The same on every file system."""
    return unicodedata.normalize("NFC", name).encode("utf-8", "replace").decode()


def without_role(name: str) -> tuple[str, str | None]:
    words = list(_WORD.finditer(name))
    for word in [*words[-1:], *words[:1], *reversed(words[1:-1])]:
        if role := _ROLES.get(word[0].lower()):
            before, after = name[: word.start()], name[word.end() :]
            if before.endswith(("(", "[")) and after.startswith((")", "]")):
                before, after = before[:-1], after[1:]
            return (before.rstrip(_SEPARATORS) + after).strip(_SEPARATORS), role
    return name, None


def _share_out(dry: list[_File], wet: list[_File]) -> tuple[list[_File], list[_File]]:
    """A file that both sides list goes to the side that its name marks, or that its partner leaves free."""
    dry_paths, wet_paths = ({file.path.resolve() for file in side} for side in (dry, wet))
    shared = dry_paths & wet_paths
    if dry_paths < wet_paths:
        return dry, [file for file in wet if file.path.resolve() not in shared]
    if wet_paths < dry_paths:
        return [file for file in dry if file.path.resolve() not in shared], wet
    marked = {(name_key(file.bare), file.role) for file in dry + wet}

    def belongs(file: _File, role: str, other: str) -> bool:
        if file.path.resolve() not in shared:
            return True
        if (name_key(file.name), other) in marked:
            return True
        return file.role != other and (name_key(file.name), role) not in marked

    kept_dry = [file for file in dry if belongs(file, "dry", "wet")]
    kept_wet = [file for file in wet if belongs(file, "wet", "dry")]
    both = {file.path.resolve() for file in kept_dry} & {file.path.resolve() for file in kept_wet}
    if _match(*([file for file in side if file.path.resolve() not in both] for side in (kept_dry, kept_wet))):
        # Among marked pairs, an unmarked file is a stray, not a two-channel take.
        return kept_dry, [file for file in kept_wet if file.path.resolve() not in both]
    return kept_dry, kept_wet


def _match(dry: list[_File], wet: list[_File]) -> list[Pair]:
    """Equal names first, then names that are equal without the word that marks one or both."""
    pairs: dict[str, Pair] = {}
    for dry_field, wet_field in (("name", "name"), ("bare", "bare"), ("name", "bare"), ("bare", "name")):
        used = {path for pair in pairs.values() for path in (pair.dry, pair.wet)}
        dry_by_key, wet_by_key = _by_key(dry, dry_field, used), _by_key(wet, wet_field, used)
        for key in sorted(dry_by_key.keys() & wet_by_key.keys()):
            dry_file, wet_file = _only(dry_by_key[key]), _only(wet_by_key[key])
            name = getattr(dry_file, dry_field) or dry_file.name
            name = dry_file.path.name if name in pairs else name
            pairs[name] = Pair(name, dry_file.path, wet_file.path)
    return list(pairs.values())


def _by_key(files: list[_File], kind: str, used: set[Path]) -> dict[str, list[_File]]:
    groups = defaultdict(list)
    for file in files:
        if file.path not in used:
            groups[name_key(getattr(file, kind))].append(file)
    return groups


def _only(files: list[_File]) -> _File:
    if len(files) > 1:
        raise AudioError(
            f"{files[0].path} and {files[1].path} both look like the same take. Move or rename one of them."
        )
    return files[0]


def name_key(name: str) -> str:
    """Blind to case and separators, except between digits: 1-11 is not 11-1."""
    return " ".join(re.findall(r"\d+|\D+", re.sub(r"(?<=\D)[\s_.-]+|[\s_.-]+(?=\D)", "", name.casefold())))


def _name_order(name: str) -> list[str | int]:
    """take2 comes before take10."""
    return [int(run) if index % 2 else run for index, run in enumerate(re.split(r"(\d+)", name.casefold()))]


def is_named_backwards(pair: Pair) -> bool:
    """Whether the words that tell the two paths apart mark the dry file as wet, and the wet file as dry."""
    dry, wet = (
        {word.casefold() for word in _WORD.findall(f"{path.parent.name} {path.stem}")}
        for path in (pair.dry, pair.wet)
    )
    roles = [{_ROLES[word] for word in own if word in _ROLES} for own in (dry - wet, wet - dry)]
    return roles == [{"wet"}, {"dry"}]
