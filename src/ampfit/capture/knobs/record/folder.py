"""A folder of takes at many settings. settings.csv lists them; record.json has the rest, for a later run."""

import filecmp
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from ampfit.capture.knobs.record.plan import next_settings
from ampfit.capture.knobs.record.probe import Probe
from ampfit.capture.knobs.table import Table, TableError, cells_of, read_table, table_of, write_table
from ampfit.capture.knobs.values import read_column
from ampfit.capture.record.take import TakeFiles
from ampfit.config.base import Settings, parse
from ampfit.config.knobs import Knob, Setting, Value
from ampfit.config.knobs.positions import FIRST_HOUR, clock_text
from ampfit.errors import ConfigError
from ampfit.files import kept_if_replaced, read_document, write_document

_KIND, _VERSION = "ampfit-record", 1


@dataclass(frozen=True)
class Row:
    dry: str
    wet: str
    setting: Setting
    remarks: dict[str, str]  # the columns that are no knobs


class _State(Settings):
    level_dbfs: float
    knobs: tuple[Knob, ...] = ()
    audible: tuple[Knob, ...] = ()  # narrower than typed, for knobs whose end silenced the device
    passed_over: tuple[dict[str, Value], ...] = ()
    last_setting: dict[str, Value] = {}  # noqa: RUF012  (pydantic copies it)
    last_bands_db: list[list[float]] = []  # noqa: RUF012


class TakeFolder:
    def __init__(self, folder: Path, typed: Sequence[Knob], level_dbfs: float | None, default_dbfs: float):
        """Knobs and a level that are not given are those of the earlier takes. Nothing is written yet."""
        if folder.exists() and not folder.is_dir():
            raise ConfigError(f"{folder}: is a file. Name the folder for the takes and their table.")
        self.folder, self.table = folder, folder / "settings.csv"
        state = self._read_state()
        if not (state or self.table.exists()) and any(folder.glob("wet/[!.]*")):
            raise ConfigError(f"{folder}: has takes that no settings.csv lists. Choose another folder.")
        self._state = state or _State(level_dbfs=default_dbfs)
        if level_dbfs not in (None, self.level_dbfs):  # the last probe was sent at the other level
            self._update(level_dbfs=level_dbfs, last_bands_db=[])
        knobs = self._knobs(typed, self._read_table())
        for knob in knobs:
            _check_name(knob.name)
        same = {knob.name for knob in knobs if knob in self.knobs}
        self._update(
            knobs=knobs,
            audible=tuple(knob for knob in self._state.audible if knob.name in same),
            passed_over=self._state.passed_over if knobs == self.knobs else (),
        )
        self.rows = self._rows()

    @property
    def knobs(self) -> tuple[Knob, ...]:
        return self._state.knobs

    @property
    def level_dbfs(self) -> float:
        return self._state.level_dbfs

    @property
    def last_take(self) -> tuple[Setting, Probe] | None:
        """The last take's setting, and how it sounded."""
        setting, bands_db = self._state.last_setting, self._state.last_bands_db
        is_known = self.rows and bands_db and list(setting) == [knob.name for knob in self.knobs]
        return (setting, Probe(bands_db)) if is_known else None

    def still_to_record(self, by_hand: Sequence[Setting], count: int) -> list[Setting]:
        """Those of `by_hand` that the table lacks, and planned ones until it would have `count` takes."""
        known = [row.setting for row in self.rows]
        for setting in by_hand:
            known += [] if setting in known else [setting]
        audible = {knob.name: knob for knob in self._state.audible}
        knobs = [audible.get(knob.name, knob) for knob in self.knobs]
        planned = next_settings(knobs, [*self._state.passed_over, *known], count - len(known))
        return [*known[len(self.rows) :], *planned]

    def skip(self, setting: Setting) -> None:
        """The plan does not ask for it again."""
        self._update(passed_over=(*self._state.passed_over, dict(setting)))
        self._save_state()

    def avoid_silence(self, silent: Setting, sounding: Setting) -> None:
        """If a knob had to be moved inwards to make the device sound, the plan stays within that value."""
        audible = {knob.name: knob for knob in self._state.audible}
        for knob in (knob for knob in self.knobs if not knob.positions):
            before, after, middle = (float(v) for v in (silent[knob.name], sounding[knob.name], knob.middle))
            if before < after <= middle or middle <= after < before:
                end = {"low" if before < after else "high": after}
                audible[knob.name] = audible.get(knob.name, knob).model_copy(update=end)
        self._update(audible=tuple(audible.values()))

    def add(self, files: TakeFiles, setting: Setting, probe: Probe, is_redo: bool) -> Path | None:
        """If the user had edited the table, a copy is kept, and its folder is returned."""
        rows, copies = self._rows(), list[Path]()  # it may have been edited meanwhile
        is_ours = self._is_as_written(rows) if rows else not self.table.exists()
        dry, wet = (files.accepted(side).relative_to(self.folder).as_posix() for side in ("dry", "wet"))
        new = Row(dry, wet, setting, dict.fromkeys(rows[0].remarks if rows else (), ""))
        rows = [*(row for row in rows if not (is_redo and row.wet == self.rows[-1].wet)), new]
        with kept_if_replaced([] if is_ours else [self.table], self.folder / "replaced", copies.append):
            self._write(self.table, rows)
        self.rows = rows
        self._update(last_setting=dict(setting), last_bands_db=probe.bands_db)
        self._save_state()
        return copies[0] if copies else None

    def _knobs(self, typed: Sequence[Knob], table: Table | None) -> tuple[Knob, ...]:
        if table is None:
            if not (knobs := tuple(typed) or self.knobs):
                raise ConfigError(
                    f"{self.table} lists no takes yet. To begin, name each knob, as in --knob gain=0:10 "
                    "--knob bright=off,on. To add to a table of your own, save it under that name."
                )
            return knobs
        columns = {knob.name.casefold(): knob for knob in table.knobs}
        if new := next((knob.name for knob in typed if knob.name.casefold() not in columns), None):
            raise ConfigError(
                f"{self.table} has no column '{new}', only {', '.join(knob.name for knob in table.knobs)}. "
                "Add one that says where it stood in each take, or record into another folder."
            )
        given = {knob.name.casefold(): knob for knob in (*self.knobs, *typed)}
        return tuple(
            given.get(key, knob).model_copy(update={"name": knob.name}) for key, knob in columns.items()
        )

    def _read_table(self) -> Table | None:
        table = read_table(self.table) if self.table.exists() else None
        return table if table and table.rows else None

    def _rows(self) -> list[Row]:
        if not (table := self._read_table()):
            return []
        if set(table.rows[0].setting) != {knob.name for knob in self.knobs}:
            raise ConfigError(f"{self.table}: its columns have changed. Run the command again.")
        cells, columns = table.cells, {knob.name: knob for knob in table.knobs}
        read = (cells.dry, cells.wet, *cells.knob_columns)
        others = {name: column for column, name in enumerate(cells.headings) if name and column not in read}
        return [
            Row(
                row.dry,
                row.wet,
                {knob.name: self._as_typed(knob, columns[knob.name], row.setting) for knob in self.knobs},
                {name: cells.rows[row.number][column] for name, column in others.items()},
            )
            for row in table.rows
        ]

    def _as_typed(self, knob: Knob, column: Knob, setting: Setting) -> Value:
        """A value of the table's `column`, on the scale of the `knob` that is being recorded."""
        text = column.text(setting[knob.name], digits=15)
        if knob.positions:
            listed = read_column(knob.name, knob.positions)
            number = listed.knob.number(text)
            for position, value in zip(knob.positions, listed.values, strict=True):
                if value == number or position.casefold() == text.casefold():
                    return position
            if bool(listed.knob.positions) == bool(column.positions):
                return text
        elif math.isfinite(number := knob.number(text)) and _is_in_numbers(knob) == _is_in_numbers(column):
            return number
        raise ConfigError(
            f"{self.table} has '{text}' for {knob.name}, which does not go with {knob.span}. "
            "Correct its --knob, or record into another folder."
        )

    def _write(self, path: Path, rows: Sequence[Row]) -> None:
        def cells(row: Row) -> Setting:
            return {knob.name: _cell(knob, row.setting[knob.name]) for knob in self.knobs}

        write_table(path, ((row.dry, row.wet, {**cells(row), **row.remarks}) for row in rows))

    def _is_as_written(self, rows: Sequence[Row]) -> bool:
        """Whether writing these rows would give the table's very bytes, so that nothing would be lost."""
        with TemporaryDirectory() as folder:
            self._write(again := Path(folder, "again.csv"), rows)
            return filecmp.cmp(again, self.table, shallow=False)

    def _update(self, **changes: object) -> None:
        self._state = self._state.model_copy(update=changes)

    def _read_state(self) -> _State | None:
        if not (path := self.folder / "record.json").exists():
            return None
        return parse(_State, read_document(path, _KIND, _VERSION).get("notes"), str(path))

    def _save_state(self) -> None:
        write_document(self.folder / "record.json", _KIND, _VERSION, {"notes": self._state.model_dump()})


def _is_in_numbers(knob: Knob) -> bool:
    return not (knob.clock or knob.words or knob.positions)


def _cell(knob: Knob, value: Value) -> Value:
    """Between a knob's words it is a clock position, since a number among words would be ambiguous."""
    if _is_in_numbers(knob) or knob.positions:
        return value
    text = knob.text(value)
    return text if knob.clock or text in knob.words else clock_text(float(value) + FIRST_HOUR)


def _check_name(name: str) -> None:
    """Refuse a knob whose column a table would take for notes or files."""
    cells = cells_of(Path(), [["dry file", "wet file", name], ["a", "b", "0"]])
    with suppress(TableError):
        if cells and [knob.name for knob in table_of(cells).knobs] == [name]:
            return
    raise ConfigError(f"In a table, a column called '{name}' is not read as a knob. Choose another name.")
