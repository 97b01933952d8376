"""What a pack holds, for its maker's terminal and for the sheet that goes with it."""

import csv
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ampfit.config.export import GearSettings
from ampfit.exporting import COSTLY_BAKING_ESR, SHARING
from ampfit.files import write_text
from ampfit.tables import csv_text, one_line, text_table

SHEET = "pack.csv"
_FILE = "File"
_SLIM = "NAM's plugin, from after 0.7.13, starts a container on its lite size: turn Slim up for the full one."


@dataclass(frozen=True)
class PackFile:
    """`esr` is the source's against the device, on `esr_kind`. `baking_esr` is the file's against the source.

    Both are of the largest size. `gain_db` is what matching the loudness added. `notes` are sentences.
    """

    path: Path
    source: str
    setting: Mapping[str, str]
    gear: GearSettings
    sizes: int = 1
    esr: float | None = None
    esr_kind: str = ""
    baking_esr: float | None = None
    lite_esr: float | None = None
    lite_baking_esr: float | None = None
    gain_db: float | None = None
    notes: tuple[str, ...] = ()

    def cells(self) -> dict[str, object]:
        """By heading. None or "" where there is nothing to say."""

        def short(error: float | None) -> float | None:
            return error and float(f"{error:.3g}")

        return {
            _FILE: self.path.name,
            "Setting": self.gear.knobs,
            "ESR": short(self.esr),
            "Baking ESR": short(self.baking_esr),
            "Lite ESR": short(self.lite_esr),
            "Lite baking ESR": short(self.lite_baking_esr),
            "ESR measured on": self.esr_kind,
            "Sizes": self.sizes,
            "Gain added (dB)": self.gain_db,
            "Source": self.source,
            "Author": self.gear.modeled_by,
            "Make": self.gear.make,
            "Model": self.gear.model,
            "Notes": " ".join(filter(None, [self.gear.notes, *self.notes])),
        }


@dataclass(frozen=True)
class Pack:
    folder: Path
    files: tuple[PackFile, ...]

    @property
    def sheet(self) -> Path:
        return self.folder / SHEET

    def lines(self) -> list[str]:
        """For people."""
        has_sizes = any(file.sizes > 1 for file in self.files)
        shown = ["ESR", "Baking ESR", "Lite baking ESR", *["Sizes"] * has_sizes, "Gain added (dB)"]
        rows = [file.cells() for file in self.files]
        headings = [_FILE, *(heading for heading in shown if any(row[heading] is not None for row in rows))]
        texts = (["-" if row[each] is None else str(row[each]) for each in headings] for row in rows)
        is_costly = any((file.baking_esr or 0) > COSTLY_BAKING_ESR for file in self.files)
        count = f"{len(self.files)} file{'s' * (len(self.files) > 1)}"
        return [
            text_table(texts, headings, right=range(1, len(headings))),
            "",
            *(one_line(" ".join([f"{file.path.name}:", *file.notes])) for file in self.files if file.notes),
            *["ESR is against the device, and baking ESR against the source."] * ("Baking ESR" in headings),
            *["Baking from the source with a higher --effort lowers the baking ESR."] * is_costly,
            *[_SLIM] * has_sizes,
            one_line(f"{self.folder} has {count}, and the sheet {SHEET}."),
            SHARING,
        ]


def write_sheet(path: Path, files: Sequence[PackFile]) -> None:
    """With a byte-order mark, without which Excel reads no UTF-8."""
    rows = [file.cells() for file in files]
    write_text(path, "\ufeff" + csv_text([rows[0].keys(), *(row.values() for row in rows)]) + "\n")


def listed_in(folder: Path) -> list[Path]:
    """The files of the folder's earlier pack that are still there."""
    names: set[str] = set()
    with suppress(OSError, csv.Error), (folder / SHEET).open(encoding="utf-8-sig", errors="replace") as sheet:
        names = {row.get(_FILE) or "" for row in csv.DictReader(sheet)}
    return [path for path in sorted(folder.glob("*.*")) if {path.name, f"'{path.name}"} & names]
