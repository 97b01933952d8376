"""Which dry file goes with which wet file."""

import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ampfit.audio.files import read_blocks
from ampfit.audio.listing import list_audio, name_order, skipped_message, without_extension
from ampfit.audio.signal import distinct_channels
from ampfit.capture.findings import Finding, finding
from ampfit.capture.take_names import (
    affix_matches,
    are_backwards,
    contained_matches,
    dryness,
    glued_matches,
    name_key,
    printable,
    without_role,
)
from ampfit.config.knobs import Knob, Setting
from ampfit.errors import AudioError

_FILES_TRIED, _BLOCKS_TRIED = 5, 20  # for two signals in one file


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
    """`notes` name the files that were skipped, and say if the two sides had to be guessed."""

    pairs: list[Pair]
    unpaired: list[Path]
    knobs: tuple[Knob, ...] = ()
    notes: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class _File:
    """`bare` is `name` without the word that marks its `role`."""

    path: Path
    name: str
    bare: str
    role: str | None


def find_takes(typed: str, root: Path) -> list[Path]:
    """The audio files that a typed file, folder or glob stands for."""
    return list_audio(typed, root).files


def skipped_findings(places: Iterable[str], root: Path) -> Iterator[Finding]:
    """Names what lies in these folders or globs and is not used."""
    skipped, used = dict[Path, None](), set[Path]()
    for place in dict.fromkeys(places):
        with suppress(AudioError):  # reported where the takes are paired
            listing = list_audio(place, root)
            skipped |= dict.fromkeys(listing.skipped)
            used |= {path for file in listing.files for path in (file.resolve(), *file.resolve().parents)}
    if message := skipped_message([path for path in skipped if path.resolve() not in used]):
        yield finding("skipped", message)


def pair_files(dry: str, wet: str, root: Path) -> Pairing:
    """The takes in name order. `dry` and `wet` are files, folders or globs, found from `root`."""
    dry_files, wet_files = _named(find_takes(dry, root)), _named(find_takes(wet, root))
    notes = list(skipped_findings([dry, wet], root))
    if len(dry_files) == len(wet_files) == 1:
        return Pairing([_pair(dry_files[0], wet_files[0])], [], notes=tuple(notes))
    dry_files, wet_files = _without_the_other_side(dry_files, wet_files)
    in_one_folder = bool(_shared(dry_files, wet_files))
    pairs = marked = _match(*_share_out(dry_files, wet_files))
    if in_one_folder and not pairs and _hold_two_signals(dry_files):
        pairs = marked = _match(dry_files, wet_files)
    elif len(dry_files) > 1 and _unused(dry_files, pairs) and _unused(wet_files, pairs):
        pairs = _match_affixes(dry_files, wet_files, marked)
        pairs = pairs if in_one_folder else pairs + _match_contained(dry_files, wet_files, pairs)
    if not pairs:
        glued = glued_matches([one.name for one in dry_files], [one.name for one in wet_files], in_one_folder)
        pairs = marked = [_pair(dry_files[i], wet_files[j]) for i, j in glued]
    if not pairs:
        raise AudioError(_why_none_pair(dry, wet, len(dry_files), len(wet_files), in_one_folder))
    if in_one_folder and (guessed := [pair for pair in pairs if not (pair in marked or _is_marked(pair))]):
        message = (
            f"The names do not say which side is which, so {guessed[0].dry} is taken as dry, and "
            f"{guessed[0].wet} as wet. If that is wrong, give each side its own folder or pattern."
        )
        notes.append(finding("guessed_sides", message))
    names = Counter(pair.name for pair in pairs)
    pairs = [replace(p, name=printable(p.dry.name)) if names[p.name] > 1 else p for p in pairs]
    unpaired = sorted({file.path for file in _unused(dry_files + wet_files, pairs)})
    pairs.sort(key=lambda pair: (name_order(pair.name), pair.name))
    return Pairing(pairs, unpaired, notes=tuple(notes))


def find_reamps(dry: str, wet: str, root: Path) -> list[Pair]:
    """One dry file with each of several wet ones, which are then captures of their own and not takes.

    Empty if there are several dry files, or if names pair the dry file with one wet file.
    """
    dry_files, wet_files = find_takes(dry, root), find_takes(wet, root)
    if dry_files == wet_files:  # one folder, in which a name may mark the dry file
        dry_files = [file.path for file in _named(dry_files) if file.role == "dry"]
    if len(dry_files) != 1:
        return []
    with suppress(AudioError):
        pair_files(dry, wet, root)
        return []
    others = [file for file in wet_files if file.resolve() != dry_files[0].resolve()]
    return [Pair(file.name, dry_files[0], file.path) for file in _named(others)]


def is_named_backwards(pair: Pair) -> bool:
    return are_backwards(*(f"{path.parent.name} {path.stem}" for path in (pair.dry, pair.wet)))


def _why_none_pair(dry: str, wet: str, dry_files: int, wet_files: int, in_one_folder: bool) -> str:
    if in_one_folder:
        return (
            f"The names in {dry} do not show which files are dry and which are wet. Name them like "
            "riff-dry.wav and riff-wet.wav, or give each side its own folder or quoted pattern."
        )
    if dry_files == 1 < wet_files:
        return (
            f"{dry} is one recording, and none of the {wet_files} in {wet} is named as its partner. "
            "Name one wet file. Only `ampfit fit` takes many reamps at once, and makes a capture of each."
        )
    return (
        f"No file in {dry} has a partner in {wet}. Give the two files of each take the same name, "
        "or names such as riff-dry.wav and riff-wet.wav."
    )


def _named(paths: list[Path]) -> list[_File]:
    """Files are named by their stems, and by their folders too if stems repeat, as in song1/dry.wav."""
    base = os.path.commonpath([path.parent for path in paths]) if paths else ""
    stems_repeat = len({without_extension(path).name for path in paths}) < len(paths)
    names = (without_extension(path.relative_to(base) if stems_repeat else Path(path.name)) for path in paths)
    texts = (printable(name.as_posix()) for name in names)
    return [_File(path, text, *without_role(text)) for path, text in zip(paths, texts, strict=True)]


def _pair(dry: _File, wet: _File) -> Pair:
    return Pair(dry.bare or dry.name, dry.path, wet.path)


def _is_marked(pair: Pair) -> bool:
    return bool(dryness(pair.dry.stem, pair.wet.stem) or dryness(pair.wet.stem, pair.dry.stem))


def _unused(files: list[_File], pairs: list[Pair]) -> list[_File]:
    used = {path.resolve() for pair in pairs for path in (pair.dry, pair.wet)}
    return [file for file in files if file.path.resolve() not in used]


def _shared(dry: list[_File], wet: list[_File]) -> set[Path]:
    return {file.path.resolve() for file in dry} & {file.path.resolve() for file in wet}


def _without(files: list[_File], paths: set[Path]) -> list[_File]:
    return [file for file in files if file.path.resolve() not in paths]


def _without_the_other_side(dry: list[_File], wet: list[_File]) -> tuple[list[_File], list[_File]]:
    """One side may be a whole folder, and the other a pattern for some of its files."""
    shared = _shared(dry, wet)
    own_dry, own_wet = _without(dry, shared), _without(wet, shared)
    return (dry, wet) if bool(own_dry) == bool(own_wet) else (own_dry or dry, own_wet or wet)


def _share_out(dry: list[_File], wet: list[_File]) -> tuple[list[_File], list[_File]]:
    """A file that both sides list goes to the side that its name marks, or that its partner leaves free."""
    shared = _shared(dry, wet)
    marked = {(name_key(file.bare), file.role) for file in dry + wet}

    def belongs(file: _File, role: str, other: str) -> bool:
        if file.path.resolve() not in shared or (name_key(file.name), other) in marked:
            return True
        return file.role != other and (name_key(file.name), role) not in marked

    dry = [file for file in dry if belongs(file, "dry", "wet")]
    wet = [file for file in wet if belongs(file, "wet", "dry")]
    undecided = _shared(dry, wet)
    return _without(dry, undecided), _without(wet, undecided)


def _hold_two_signals(files: list[_File]) -> bool:
    """Whether most have different signals in their channels, so that each may be a whole take."""

    def holds_two(path: Path) -> bool:
        with suppress(AudioError):
            blocks = itertools.islice(read_blocks(path), _BLOCKS_TRIED)
            return any(len(distinct_channels(block)) > 1 for block in blocks)
        return False

    tried = [holds_two(file.path) for file in files[:_FILES_TRIED]]
    return 2 * sum(tried) > len(tried)


def _match_affixes(dry: list[_File], wet: list[_File], marked: list[Pair]) -> list[Pair]:
    """By each side's own prefix and suffix, if that pairs more than `marked` has."""
    in_one_folder = bool(_shared(dry, wet))
    ways = affix_matches([file.name for file in dry], [file.name for file in wet], in_one_folder)
    if not ways or len(ways[0]) <= len(marked):
        return marked
    best, *others = ([_pair(dry[i], wet[j]) for i, j in way] for way in ways)
    spare = {file.path for file in _unused(dry + wet, best)}
    rivals = (
        pair
        for way in others
        for pair in way
        if len(way) == len(best) or (len(way) > 1 and {pair.dry, pair.wet} & spare)
    )
    _refuse_ambiguity([*best, *rivals])
    return best + _match(*_share_out(_unused(dry, best), _unused(wet, best)))


def _match_contained(dry: list[_File], wet: list[_File], paired: list[Pair]) -> list[Pair]:
    """Of the files that are left, those whose name stands within exactly one other's."""
    matches = contained_matches(*([file.bare or file.name for file in side] for side in (dry, wet)))
    spare = {file.path for file in _unused(dry + wet, paired)}
    pairs = [_pair(dry[i], wet[j]) for i, j in matches if {dry[i].path, wet[j].path} <= spare]
    uses = Counter(path for pair in pairs for path in (pair.dry, pair.wet))
    sure = [pair for pair in pairs if uses[pair.dry] == uses[pair.wet] == 1]
    if not (paired or sure):
        _refuse_ambiguity(pairs)
    return sure


def _refuse_ambiguity(pairs: list[Pair]) -> None:
    partners: dict[Path, Path] = {}
    for pair in pairs:
        for file, partner in ((pair.dry, pair.wet), (pair.wet, pair.dry)):
            if (first := partners.setdefault(file, partner)) != partner:
                raise AudioError(
                    f"{file} could pair with {first} or with {partner}. Pick one set of files with a quoted "
                    'pattern, such as "wet/*fuzz*", or add --knobs if the names hold settings.'
                )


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
