"""export.json: what an export wrote into its folder, and what it skipped."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ampfit.config.knobs import Setting
from ampfit.files import read_document, write_document

FILE, FORMAT, FORMAT_VERSION = "export.json", "ampfit-export", 2
SUFFIXES = (".nam", ".aidax", ".json", ".wav")


@dataclass(frozen=True)
class Written:
    """`esr_vs_model` is measured on the file as read back. `exact` is false only where `note` says why.

    `needs` is what to set in the player. A file of a model with knobs has the `setting` that is fixed in it,
    and a `digest` of its bytes.
    """

    file: str
    players: str
    esr_vs_model: float
    exact: bool = True
    note: str = ""
    needs: tuple[str, ...] = ()
    setting: Setting = field(default_factory=dict)
    baking_esr: float = 0.0
    baking_seconds: float = 0.0
    digest: str = ""


@dataclass(frozen=True)
class Skipped:
    file: str
    reason: str


@dataclass(frozen=True)
class Export:
    """The first file is the one to recommend. `bake_command` makes a .nam file of any setting of knobs."""

    folder: Path
    files: tuple[Written, ...] = ()
    skipped: tuple[Skipped, ...] = ()
    bake_command: str = ""

    @property
    def paths(self) -> list[Path]:
        return [self.folder / file.file for file in self.files]

    def lines(self) -> list[str]:
        """For people. What several files need is said once, under the last of them."""
        lines, kinds = [], [path.suffix for path in self.paths]
        files = sorted(self.files, key=lambda file: kinds.index(Path(file.file).suffix))
        last_to_need = {need: file for file in files for need in file.needs}
        for file in files:
            lines.append(f"{self.folder / file.file}: for {file.players}. {file.note}".strip())
            lines += [f"  {need}" for need in file.needs if last_to_need[need] is file]
        return lines + [f"No {skipped.file}: {skipped.reason}" for skipped in self.skipped]


def save_listing(export: Export) -> None:
    body = {key: value for key, value in asdict(export).items() if key != "folder" and value != ""}
    write_document(export.folder / FILE, FORMAT, FORMAT_VERSION, body)


def read_listing(folder: Path) -> dict[str, Any]:
    return read_document(folder / FILE, FORMAT, FORMAT_VERSION)


def listed_names(folder: Path) -> set[str]:
    """The files that an earlier export put in the folder. An edited listing cannot name any outside it."""
    names = (Path(str(entry.get(key))) for entry in _entries(folder) for key in ("file", "own_file"))
    return {name.name for name in names if name.suffix in SUFFIXES and name.name == str(name)}


def listed_files(folder: Path) -> list[Written]:
    """Those that are still there. Damaged entries are left out."""
    names, files = listed_names(folder), []
    for entry in _entries(folder):
        with suppress(ValidationError):
            # Older listings name each file twice: as model.nam or the like, and as `own_file`.
            name = entry.get("own_file") or entry.get("file")
            files.append(TypeAdapter(Written).validate_python(entry | {"file": name}))
    return [file for file in files if file.file in names and (folder / file.file).is_file()]


def _entries(folder: Path) -> list[dict[str, Any]]:
    files = read_listing(folder).get("files") if (folder / FILE).exists() else None
    return [file for file in files if isinstance(file, dict)] if isinstance(files, list) else []
