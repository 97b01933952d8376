"""Recordings that have been dropped but not yet trained on: a folder in recordings/ with dry/ and wet/.

Once it is trained on, the folder takes the capture's name, and the studio no longer changes it.
"""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Literal

from ampfit.audio.listing import AUDIO_SUFFIXES, name_order
from ampfit.capture.knobs.names import named_takes
from ampfit.capture.knobs.table import read_cells, write_table
from ampfit.capture.pairing import find_reamps, pair_files
from ampfit.capture.take_names import dryness, side_of
from ampfit.config.base import Settings
from ampfit.config.knobs import value_texts
from ampfit.config.project import Signals
from ampfit.errors import AudioError, ConfigError
from ampfit.files import is_system_file, move, remove
from ampfit.spreadsheets import folded
from ampfit.studio.uploads import file_in, safe_name

Side = Literal["dry", "wet", "table"]
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_VIDEO_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".3gp")


class Row(Settings):
    dry: str
    wet: str
    values: tuple[str, ...]


class Table(Settings):
    """A table of settings as the page shows it: all text."""

    knobs: tuple[str, ...]
    rows: tuple[Row, ...]

    def settings(self) -> dict[str, dict[str, str]]:
        return {row.wet: dict(zip(self.knobs, row.values, strict=False)) for row in self.rows}


def sort_dropped(paths: Sequence[str], side: Side | None) -> list[tuple[Side, str] | None]:
    """Each file's side and name, or None for what is no recording. Equal names gain their folders' names."""
    files = [PurePosixPath(path.lstrip("/")) for path in paths]
    wanted = [file for file in files if not any(is_system_file(Path(part)) for part in file.parts)]
    wanted = [file for file in wanted if _may_be_wanted(file, is_placed=bool(side))]
    audio = [file for file in wanted if file.suffix.lower() not in _TABLE_SUFFIXES]
    said = {file: side or side_of(str(file.parent / file.stem)) for file in audio}
    if len(audio) == 2 and not side and len(set(said.values())) < 2:  # a pair, whatever its names say
        first, second = audio
        is_backwards = dryness(second.stem, first.stem) > dryness(first.stem, second.stem)
        said = {first: "wet", second: "dry"} if is_backwards else {first: "dry", second: "wet"}
    unmarked: Side = "dry" if "wet" in said.values() and "dry" not in said.values() else "wet"
    sides: dict[PurePosixPath, Side] = dict.fromkeys(wanted, "table")
    sides |= {file: "dry" if role == "dry" else "wet" if role else unmarked for file, role in said.items()}
    repeats = max(Counter((sides[file], file.name.casefold()) for file in audio).values(), default=0) > 1
    shared = len(Path(os.path.commonpath([file.parent for file in audio] or [PurePosixPath()])).parts)
    names = {file: " ".join(file.parts[shared:]) if repeats else file.name for file in audio}
    return [(sides[file], safe_name(names.get(file, file.name))) if file in sides else None for file in files]


def _may_be_wanted(file: PurePosixPath, is_placed: bool) -> bool:
    """A session's folder also holds projects, peak files and photos. The 5 of 'gain 7.5' is no extension."""
    is_known = file.suffix.lower() in (*AUDIO_SUFFIXES, *_VIDEO_SUFFIXES, *_TABLE_SUFFIXES)
    is_bare = not re.fullmatch(r"\.[a-zA-Z][\w-]*", file.suffix)
    return is_known or is_bare or (is_placed and len(file.parts) == 1)


@dataclass(frozen=True)
class Draft:
    folder: Path

    @property
    def settings_file(self) -> Path:
        return self.folder / "settings.csv"

    def files(self, side: Side) -> list[Path]:
        files = (file for file in (self.folder / side).glob("*") if not is_system_file(file))
        return sorted(files, key=lambda file: name_order(file.name))

    def swap(self) -> None:
        dry, wet, aside = (self.folder / name for name in ("dry", "wet", "swapping"))
        for folder in (dry, wet):
            folder.mkdir(parents=True, exist_ok=True)
        for source, target in ((dry, aside), (wet, dry), (aside, wet)):
            move(source, target)

    def take_out(self, side: Side, name: str, to: Side | None) -> None:
        file = file_in(self.folder / side, name)
        if to is None:
            return remove(file)
        if (target := self.folder / to / file.name).exists():
            raise ConfigError(f"There is a {to} file called {name} already. Remove one of the two.")
        target.parent.mkdir(exist_ok=True)
        move(file, target)

    def captures(self, has_knobs: bool) -> list[Signals]:
        """What `ampfit fit` would make of it. Files on one side alone may hold both signals."""
        if has_knobs:
            return [Signals(settings=str(self.settings_file))]
        filled = [str(self.folder / side) for side in ("dry", "wet") if self.files(side)]
        if not filled:
            raise AudioError("There are no recordings yet. Drop a dry and a wet file.")
        dry, wet = filled[0], filled[-1]
        with suppress(AudioError):  # the check tells of it
            if reamps := find_reamps(dry, wet, Path()):
                return [Signals(dry=str(pair.dry), wet=str(pair.wet)) for pair in reamps]
        return [Signals(dry=dry, wet=wet)]

    def table(self) -> Table | None:
        """As last corrected, with a row for each wet file that has come since. None if nothing says."""
        try:
            corrected = self._read(self.settings_file, skips_lost=True)
        except AudioError:
            return self._uncorrected()
        fresh, known = self.blank_table(), corrected.settings()
        with suppress(AudioError):
            fresh = self._uncorrected() or fresh
        read = fresh.settings()
        if all(setting.items() <= read.get(wet, {}).items() for wet, setting in known.items()):
            return self._uncorrected()  # nothing was corrected, and a new file may bring a new knob
        added = (
            Row(
                dry=row.dry,
                wet=row.wet,
                values=tuple(read[row.wet].get(knob, "") for knob in corrected.knobs),
            )
            for row in fresh.rows
            if row.wet not in known
        )
        return Table(knobs=corrected.knobs, rows=(*corrected.rows, *added))

    def _uncorrected(self) -> Table | None:
        """From a dropped table, or else from the names."""
        if dropped := self.files("table"):
            return self._read(dropped[0])
        with suppress(AudioError):
            pairing = named_takes("dry", "wet", self.folder)
            rows = (
                Row(
                    dry=p.dry.name,
                    wet=p.wet.name,
                    values=tuple(value_texts(p.setting, pairing.knobs).values()),
                )
                for p in pairing.pairs
            )
            return Table(knobs=tuple(pairing.pairs[0].setting), rows=tuple(rows))
        return None

    def blank_table(self) -> Table:
        partners = {}
        with suppress(AudioError):
            partners = {pair.wet: pair.dry for pair in pair_files("dry", "wet", self.folder).pairs}
        rows = (
            Row(dry=partners.get(wet, dry).name, wet=wet.name, values=("",))
            for dry in self.files("dry")[:1]
            for wet in self.files("wet")
        )
        return Table(knobs=("gain",), rows=tuple(rows))

    def save_table(self, table: Table) -> None:
        if not table.rows or len(set(table.knobs)) < len(table.knobs) or not all(table.knobs):
            raise ConfigError("Give each knob a name of its own, and each wet file a row.")
        takes = (
            (
                f"dry/{file_in(self.folder / 'dry', row.dry).name}",
                f"wet/{file_in(self.folder / 'wet', row.wet).name}",
                dict(zip(table.knobs, row.values, strict=False)),
            )
            for row in table.rows
        )
        write_table(self.settings_file, takes)

    def _read(self, path: Path, skips_lost: bool = False) -> Table:
        """A dropped table's paths are another folder's, so its files are found by their names alone."""
        cells = read_cells(path)

        def dropped(number: int, column: int, side: Side) -> str:
            parts = PurePosixPath(cells.rows[number][column].replace("\\", "/")).parts
            for start in range(len(parts)):
                name = folded(safe_name(" ".join(parts[start:])))
                for file in self.files(side):
                    if name in (folded(file.name), folded(file.stem)):
                        return file.name
            raise cells.error(number, column, f"no {side} file has that name. Drop it here too.")

        rows = []
        for number, row in cells.rows.items():
            with suppress(AudioError) if skips_lost else nullcontext():
                dry, wet = dropped(number, cells.dry, "dry"), dropped(number, cells.wet, "wet")
                values = tuple(row[column].removeprefix("'") for column in cells.knob_columns)
                rows.append(Row(dry=dry, wet=wet, values=values))
        return Table(knobs=tuple(cells.headings[column] for column in cells.knob_columns), rows=tuple(rows))
