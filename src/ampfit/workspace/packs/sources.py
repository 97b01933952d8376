"""What goes into a pack: captures, files and folders, each at the settings that were asked for."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from ampfit.audio.signal import Samples
from ampfit.config.export import GearSettings
from ampfit.config.knobs import Knob, Setting, checked_setting, middle, value_texts
from ampfit.config.knobs.lists import check_length, combinations
from ampfit.errors import ConfigError, FormatError
from ampfit.exporting import unwrapped
from ampfit.files import read_at_most
from ampfit.formats.base import ModelFile
from ampfit.formats.load import load_folder, open_model_file
from ampfit.formats.nam import Document
from ampfit.formats.nam_editing import metadata_of, read_nam
from ampfit.models.container import sizes_in
from ampfit.models.model import Model
from ampfit.spreadsheets import csv_readings, decoded, folded, is_workbook, workbook_tabs
from ampfit.workspace.imports import IMPORTS
from ampfit.workspace.origins import Origin, origin_of, read_dry, refuse_a_part
from ampfit.workspace.shelf import find_item

Place: TypeAlias = str | os.PathLike[str]
Settings: TypeAlias = Place | Sequence[Mapping[str, object]]
_MOST_TABLE_BYTES = 2**23


@dataclass(frozen=True)
class Source:
    """`document` is that of a `.nam` file. `relatives` are the other models of a capture, best first."""

    path: Path
    name: str
    origin: Origin
    document: Document | None
    relatives: tuple[Path, ...]
    dry_file: Path | None
    trust_code: bool
    cautions: tuple[str, ...] = ()

    @cached_property
    def file(self) -> ModelFile:
        """Opened late, since a `.nam` file that ampfit cannot play can still be named and listed."""
        return open_model_file(self.path, trust_code=self.trust_code)

    @cached_property
    def model(self) -> Model:
        """With all of its sizes, if it is a folder."""
        model = load_folder(self.path, self.trust_code) if self.path.is_dir() else self.file.model
        return unwrapped(replace(model, match=None))  # a player has no use for the timing of a capture

    @property
    def knobs(self) -> tuple[Knob, ...]:
        return () if self.document else self.model.knobs

    @cached_property
    def dry(self) -> Samples | None:
        """To bake on."""
        rate = self.model.sample_rate
        return read_dry(self.dry_file, rate) if self.dry_file else self.origin.training_dry(rate)

    def other_models(self) -> Iterator[tuple[Model, Origin | None]]:
        """Of a container's smaller sizes, no error is on record."""
        for path in self.relatives:
            with suppress(FormatError):
                *smaller, largest = sizes_in(replace(load_folder(path, self.trust_code), match=None))
                yield largest, origin_of(path, {})
                yield from ((size, None) for size in smaller)


@dataclass(frozen=True)
class Member:
    """One file to be. `label` is the user's own name for the `setting`."""

    source: Source
    gear: GearSettings
    setting: Setting = field(default_factory=dict)
    label: str = ""

    @property
    def values(self) -> dict[str, str]:
        return value_texts(self.setting, self.source.knobs)


def open_source(given: Place, workspace: Path, dry: Path | None, trust_code: bool) -> Source:
    """A model at that path comes before a name on the shelf. A folder of recordings may have its name."""
    path, name, relatives, cautions = Path(given), "", tuple[Path, ...](), tuple[str, ...]()
    is_model = path.is_file() or any(path.glob("model.json")) or any(path.glob("model/model.json"))
    if not is_model and not path.suffix and len(path.parts) == 1:
        item = find_item(workspace, name := path.name)
        if not item.source:
            raise ConfigError(f"'{name}' has no finished model. Run `ampfit fit --again {name}` first.")
        # An imported model is shared as its author's file.
        is_imported = item.file and item.file.is_relative_to(workspace.resolve() / IMPORTS)
        path = item.file if item.file and is_imported else item.source
        relatives = tuple(item.source.with_name(model) for model in item.models)
        cautions = () if item.is_usable else (f"Do not share it yet: {item.verdict}.",)
    elif (
        path.name in ("model.json", "weights.safetensors") and path.with_name("weights.safetensors").exists()
    ):
        path = path.parent
    document = read_nam(path) if path.suffix.lower() == ".nam" and not path.is_dir() else None
    metadata = metadata_of(document) if document else open_model_file(path, trust_code=trust_code).metadata
    refuse_a_part(path, metadata)
    origin = origin_of(path, metadata)
    if name or path.is_dir():  # these names cannot hold spaces
        name = re.sub(r"(?<!\d)_|_(?!\d)", " ", name or origin.stem)
    return Source(path, name or path.stem, origin, document, relatives, dry, trust_code, cautions)


def members_of(
    sources: Sequence[Source], gear: Mapping[str, object], knobs: Mapping[str, str], settings: Settings | None
) -> list[Member]:
    """A model with knobs gets every row of `settings` at every combination of `knobs`, or else its middle."""
    if (knobs or settings) and not any(source.knobs for source in sources):
        raise ConfigError("None of these models has knobs. Leave out the settings.")
    members = []
    for source in sources:
        own = source.origin.gear.model_copy(update=gear)
        if not source.knobs:
            members.append(Member(source, own))
            continue
        rows = _table(Path(settings), source.knobs) if isinstance(settings, str | os.PathLike) else settings
        combined = combinations(source.knobs, knobs)
        check_length(len(combined) * len(rows or [{}]))
        given = [{**row, **each} for row in rows or [{}] for each in combined]
        found = (_at(Member(source, own), each or middle(source.knobs)) for each in given)
        members += {(member.label, *member.setting.values()): member for member in found}.values()
    return members


def _at(member: Member, given: Mapping[str, object]) -> Member:
    knobs, values = member.source.knobs, dict(given)
    label = "" if "name" in (knob.name.casefold() for knob in knobs) else str(values.pop("name", ""))
    try:
        setting = checked_setting(knobs, values, how="with --knob, or in a column of the settings")
    except ConfigError as error:
        raise ConfigError(f"{member.source.name}: {error}") from None
    moving = {knob.name: setting[knob.name] for knob in knobs if knob.width}
    words = " ".join(f"{name}={text}" for name, text in value_texts(moving, knobs).items())
    gear = member.gear.model_copy(update={"knobs": "; ".join(filter(None, [words, member.gear.knobs]))})
    return Member(member.source, gear, moving, label)


def _table(path: Path, knobs: Sequence[Knob]) -> list[dict[str, str]]:
    """Other columns are passed over, so the table that a model was trained from will do."""
    if (content := read_at_most(path, _MOST_TABLE_BYTES)) is None:
        raise FormatError(f"{path}: is far larger than any table of settings. Check the path.")
    where, names = str(path), {"name": "name"} | {folded(knob.name): knob.name for knob in knobs}
    tabs = (
        workbook_tabs(content, where)
        if is_workbook(content)
        else csv_readings(decoded(content, where), where)
    )

    def known(row: list[str]) -> dict[int, str]:
        return {column: names[folded(cell)] for column, cell in enumerate(row) if folded(cell) in names}

    # The tab, or the delimiter, and the row that name the most knobs.
    starts = (rows[number:] for rows in tabs.values() for number in range(min(len(rows), 30)))
    headings, *rows = max(starts, key=lambda rows: len(known(rows[0])), default=[[]])
    columns = known(headings)
    settings = [
        {name: _value(row[column]) for column, name in columns.items() if "".join(row[column:][:1]).strip()}
        for row in rows
    ]
    if not any(settings):
        example = ",".join(knob.name for knob in knobs)
        raise FormatError(f"{path}: lists no settings. Write a row of headings, {example}, and then values.")
    return list(filter(None, settings))


def _value(cell: str) -> str:
    """Without a decimal comma, or the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", re.sub(r"^'(?=[-+=@])", "", cell.strip()))
