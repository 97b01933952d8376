"""Where `record` keeps a capture's takes. A take joins the others only once it has passed the check."""

import re
from dataclasses import dataclass
from pathlib import Path

from ampfit.errors import AudioError


@dataclass(frozen=True)
class TakeFiles:
    """recordings/<capture>/ has the folders dry/ and wet/, and unchecked/ for takes that have not passed."""

    folder: Path
    name: str

    def unchecked(self, side: str) -> Path:
        return self.folder / "unchecked" / f"{self.name}-{side}.wav"

    def accepted(self, side: str) -> Path:
        return self.folder / side / f"{self.name}.wav"

    def accept(self) -> None:
        for side in ("dry", "wet"):
            if self.accepted(side).exists():
                raise AudioError(
                    f"{self.accepted(side)}: appeared during the recording, so the new take stays in "
                    f"{self.unchecked(side).parent}. Rename it and move it yourself."
                )
        for side in ("dry", "wet"):
            self.accepted(side).parent.mkdir(exist_ok=True)
            self.unchecked(side).rename(self.accepted(side))
        if not any(self.unchecked("dry").parent.iterdir()):
            self.unchecked("dry").parent.rmdir()


def next_take(workspace: Path, capture: str) -> TakeFiles:
    folder = workspace / "recordings" / capture
    found = (re.match(r"take(\d+)", path.name, re.IGNORECASE) for path in folder.glob("*/*"))
    return TakeFiles(folder, f"take{max((int(match[1]) for match in found if match), default=0) + 1:03}")
