"""One move, as the journal and removed/ record it."""

from pathlib import Path
from typing import Literal

from ampfit.config.base import Settings, parse
from ampfit.files import read_document, write_document
from ampfit.workspace import entries
from ampfit.workspace.layout import Workspace
from ampfit.workspace.tasks import DEVICE, LISTINGS

Kind = Literal["capture", "model", "import"]
_FORMAT = "ampfit-move", 1


class Move(Settings):
    """An import is named by its path. `bin` is a folder in removed/, and `label` marks its runs in MLflow."""

    action: Literal["rename", "remove", "restore"]
    kind: Kind
    name: str
    new_name: str
    listing: str = DEVICE
    bin: str = ""
    label: str = ""
    cut: entries.Cut = entries.Cut()

    @property
    def section(self) -> str:
        """Of params.yaml."""
        return LISTINGS[self.listing].models if self.kind == "model" else LISTINGS[self.listing].data

    def in_bin(self, workspace: Workspace) -> Workspace:
        return Workspace(workspace.removed / self.bin, workspace.removed / self.bin)

    def ends(self, workspace: Workspace) -> tuple[Workspace, Workspace]:
        """From where, and to where."""
        return (
            self.in_bin(workspace) if self.action == "restore" else workspace,
            self.in_bin(workspace) if self.action == "remove" else workspace,
        )

    def save(self, path: Path) -> None:
        write_document(path, *_FORMAT, {"move": self.model_dump(mode="json")})

    @staticmethod
    def load(path: Path) -> "Move":
        return parse(Move, read_document(path, *_FORMAT).get("move"), str(path))
