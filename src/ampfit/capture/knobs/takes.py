"""The takes that a table lists, or whose names hold their settings."""

import os
import re
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ampfit.audio.listing import AUDIO_SUFFIXES
from ampfit.capture.findings import Finding
from ampfit.capture.knobs.names import named_takes, wet_place
from ampfit.capture.knobs.table import Row, Table, TableError, read_cells, read_table
from ampfit.capture.pairing import Pair, Pairing, find_takes, pair_files, skipped_findings
from ampfit.capture.take_names import printable
from ampfit.config.knobs import described, value_texts
from ampfit.config.project import Signals
from ampfit.errors import AudioError
from ampfit.spreadsheets import folded
from ampfit.tables import text_table


def find_pairing(signals: Signals, root: Path) -> Pairing:
    """The recordings of any capture, with or without knobs."""
    if signals.settings:
        return listed_takes(read_table(table_path(signals.settings, root)))
    if not signals.knobs:
        return pair_files(str(signals.dry), str(signals.wet), root)
    pairing = named_takes(str(signals.dry), str(signals.wet), root)
    base = Path(os.path.commonpath([pair.wet.parent for pair in pairing.pairs])).parent
    notes = tuple(skipped_findings(knob_places(signals, root), root))
    return _checked_and_named(replace(pairing, notes=notes), str(signals.wet), base)


def _checked_and_named(pairing: Pairing, where: str, base: Path) -> Pairing:
    settings = {tuple(pair.setting.items()) for pair in pairing.pairs}
    if len(settings) < 2:
        only = (
            f"only one setting, {described(pairing.pairs[0].setting, pairing.knobs)}"
            if settings
            else "no takes"
        )
        raise TableError(
            f"{where}: has {only}, so nothing shows what a knob does. Record more settings, or model one "
            "with `ampfit fit DRY WET`."
        )
    return replace(pairing, pairs=_with_names(pairing.pairs, base))


def settings_text(pairing: Pairing) -> str:
    """The takes as a table, for the user to check."""
    pairs = pairing.pairs
    has_one_dry = len({pair.dry for pair in pairs}) == 1
    headings, rows = ["Wet file", *["Dry file"][has_one_dry:], *pairs[0].setting], []
    for pair in pairs:
        values = value_texts(pair.setting, pairing.knobs).values()
        rows.append([pair.name + pair.wet.suffix, *[printable(pair.dry.name)][has_one_dry:], *values])
    return "\n  ".join(["The settings in the names:", *text_table(rows, headings).split("\n")])


def table_path(typed: str, root: Path) -> Path:
    return root / os.path.expanduser(typed)  # noqa: PTH111


def knob_places(signals: Signals, root: Path) -> list[str]:
    """The table and all that it names, or where the named takes are. A fault in them is not raised here."""
    if not signals.settings:
        return [str(signals.dry), wet_place(str(signals.wet), root)]
    path, places = table_path(signals.settings, root), [signals.settings]
    with suppress(AudioError):
        cells = read_cells(path)
        typed = (row[column] for row in cells.rows.values() for column in (cells.dry, cells.wet))
        places += [str(_located(text, path.parent).absolute()) for text in dict.fromkeys(typed) if text]
    return places


def listed_takes(table: Table, arrays: Container[Path] = ()) -> Pairing:
    """`arrays` are the names that stand for audio in memory, and are no files."""
    pairs, unpaired, notes, rows = [], [], list[Finding](), dict[Path, int]()
    for row in table.rows:
        pairing = _row_takes(table, row, arrays)
        for pair in pairing.pairs:
            if (first := rows.setdefault(pair.wet.resolve(), row.number)) != row.number:
                problem = f"{pair.wet.name} is in row {first} too. Give each recording one row."
                raise table.cells.error(row.number, table.cells.wet, problem)
        pairs += [replace(pair, setting=row.setting) for pair in pairing.pairs]
        unpaired += pairing.unpaired
        notes += [note for note in pairing.notes if note not in notes]
    used = {path for pair in pairs for path in (pair.dry, pair.wet)}
    path = table.cells.path
    return _checked_and_named(
        Pairing(pairs, sorted(set(unpaired) - used), table.knobs, tuple(notes)), str(path), path.parent
    )


def _row_takes(table: Table, row: Row, arrays: Container[Path]) -> Pairing:
    cells = table.cells
    if Path(row.dry) in arrays or Path(row.wet) in arrays:
        return Pairing([Pair(row.wet, table_path(row.dry, Path()), table_path(row.wet, Path()))], [])
    dry, wet = (str(_located(typed, cells.path.parent)) for typed in (row.dry, row.wet))
    for column, place in ((cells.dry, dry), (cells.wet, wet)):
        try:
            find_takes(place, Path())
        except AudioError as error:
            raise cells.error(row.number, column, f"{error} Paths count from the table's folder.") from None
    try:
        return pair_files(dry, wet, Path())
    except AudioError as error:
        raise cells.error(row.number, cells.wet, str(error)) from None


def _located(typed: str, folder: Path) -> Path:
    """A table may come from Windows or macOS, whose paths have other slashes, drives, case and accents."""
    literal = table_path(typed, folder)
    if os.path.exists(literal):  # noqa: PTH110  (Path.exists raises on a name that is too long)
        return literal
    text = typed.strip('"').replace("\\", "/")  # Explorer's "Copy as path" adds the quotes
    parts = [part for part in text.split("/") if part]
    is_foreign = re.match(r"[A-Za-z]:/|//", text) and os.name != "nt"
    # Of another machine's whole path, the end may be here.
    tails = [parts[start:] for start in range(1, len(parts))] if is_foreign else [parts]
    found = (
        _spelt_alike(Path("/") if text[:1] == "/" and not is_foreign else folder, tail) for tail in tails
    )
    return next(filter(None, found), table_path(text, folder))


def _spelt_alike(path: Path, parts: Sequence[str]) -> Path | None:
    for part in parts:
        try:
            alike = [path / part] if (path / part).exists() else list(_entries_called(part, path))
        except (OSError, ValueError):
            return None
        if len(alike) != 1:
            return None
        path = alike[0]
    return path


def _entries_called(name: str, folder: Path) -> Iterator[Path]:
    """Explorer and Finder hide a file's extension."""
    for entry in folder.iterdir():
        bare = entry.stem if entry.suffix.lower() in AUDIO_SUFFIXES else entry.name
        if folded(name) in (folded(entry.name), folded(bare)):
            yield entry


def _with_names(pairs: Sequence[Pair], base: Path) -> list[Pair]:
    """A take is called after its wet file, with as much of the path as tells it from the others."""
    whole = [Path(os.path.abspath(pair.wet)) for pair in pairs]  # noqa: PTH100
    names, depth = [path.stem for path in whole], 1
    while max((counts := Counter(map(str.casefold, names))).values()) > 1:
        depth += 1
        is_last = depth > max(len(path.parts) for path in whole)
        for index, path in enumerate(whole):
            if counts[names[index].casefold()] > 1:
                longer = "/".join([*path.parts[1:-1], path.stem][-depth:])
                names[index] = f"{path.name} ({index + 1})" if is_last else longer
    return [
        replace(pair, name=printable(name), file=printable(_seen_from(base, path)))
        for pair, name, path in zip(pairs, names, whole, strict=True)
    ]


def _seen_from(base: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path, base)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()
