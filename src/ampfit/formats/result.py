"""What an export wrote and what it left out: the content of `export.json`."""

from dataclasses import asdict, dataclass
from pathlib import Path

from ampfit.files import read_document, write_document

FORMAT, FORMAT_VERSION = "ampfit-export", 1


@dataclass(frozen=True)
class Written:
    """`esr_vs_model` is measured on the file as read back. `exact` is false only where `note` says why."""

    file: str
    players: str
    esr_vs_model: float
    exact: bool = True
    note: str = ""


@dataclass(frozen=True)
class Skipped:
    file: str
    reason: str


@dataclass(frozen=True)
class ExportResult:
    files: tuple[Written, ...]
    skipped: tuple[Skipped, ...]

    def lines(self, folder: Path) -> list[str]:
        written = [f"{folder / file.file}: for {file.players}. {file.note}".strip() for file in self.files]
        return written + [f"No {skipped.file}: {skipped.reason}" for skipped in self.skipped]


def save_result(result: ExportResult, folder: Path) -> None:
    write_document(folder / "export.json", FORMAT, FORMAT_VERSION, asdict(result))


def exported_names(folder: Path) -> set[str]:
    """The files that an earlier export put in the folder."""
    if not (folder / "export.json").exists():
        return set()
    files = read_document(folder / "export.json", FORMAT, FORMAT_VERSION).get("files")
    return (
        {str(file.get("file")) for file in files if isinstance(file, dict)}
        if isinstance(files, list)
        else set()
    )
