"""A rig as the page describes it: by names on the shelf, never by paths."""

from collections.abc import Iterator

from pydantic import Field

from ampfit.config.base import Settings
from ampfit.playback.rig import Link, Rig
from ampfit.workspace.layout import Workspace
from ampfit.workspace.shelf import playable


class Part(Settings):
    """One `model` of a capture, or without one an imported file. `gain_db` is at its input."""

    name: str
    model: str = ""
    knobs: dict[str, float | str] = Field(default_factory=dict)
    gain_db: float = 0.0


class Plan(Settings):
    parts: tuple[Part, ...]
    blend: float | None = None

    def rig(self, workspace: Workspace) -> Rig:
        def links() -> Iterator[Link | float]:
            for part in self.parts:
                yield from (part.gain_db, Link(playable(workspace, part.name, part.model), part.knobs))

        return Rig(list(links()), self.blend)
