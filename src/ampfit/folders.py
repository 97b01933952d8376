"""The folders that stages hand to one another, and those that ampfit ships. This imports nothing slow."""

from dataclasses import dataclass
from pathlib import Path

PACKAGE = Path(__file__).parent
# A new workspace's files. A wheel carries them; in a checkout, the checkout is the template.
TEMPLATE = PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parents[1]
DEFAULT_WORKSPACE = Path("ampfit-workspace")  # where `ampfit fit` makes one
EVERY_FILE = "/**"  # after a folder that holds data, for its files at any depth


@dataclass(frozen=True)
class DataFolders:
    """The outputs of the data stages for one capture or data set. `baseline` is a file."""

    ingest: Path
    align: Path
    separate: Path
    split: Path
    baseline: Path


@dataclass(frozen=True)
class RunFolders:
    """The outputs of one model on one capture."""

    model: Path
    training: Path
    results: Path
    exports: Path

    @staticmethod
    def inside(folder: Path) -> "RunFolders":
        return RunFolders(folder / "model", folder / "training", folder / "results", folder / "exports")


def shown(path: Path) -> str:
    """A path as short as the current folder allows."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
