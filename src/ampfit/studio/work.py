"""What a job can be. Each kind is what one command does, and `run` returns what it made."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeAlias
from zipfile import ZIP_DEFLATED, ZipFile

from pydantic import Field

from ampfit.api.baking import bake
from ampfit.config.base import Settings, parse
from ampfit.config.capture import Channel
from ampfit.config.export import GearSettings
from ampfit.config.names import make_name
from ampfit.config.overrides import from_mapping
from ampfit.config.project import Signals
from ampfit.files import temporary_path, written_aside
from ampfit.progress import OnProgress
from ampfit.songs.separate import separate
from ampfit.songs.transcribe import transcribe, write_line
from ampfit.studio.rigs import Plan
from ampfit.studio.words import for_the_page
from ampfit.workspace import shelf
from ampfit.workspace.fit import fit, fit_again
from ampfit.workspace.layout import Workspace
from ampfit.workspace.moving import Kind
from ampfit.workspace.packs import pack

PACKS, PRACTICE = "packs", "practice"
_NOTATION = (".gp5", ".musicxml", ".mid", ".txt", ".html")

Quality: TypeAlias = Literal["quick", "standard", "best"]
Player: TypeAlias = Literal["nam", "tone3000", "older_nam", "aidax", "aidax_small", "proteus", "pickup"]
_PLAYERS: dict[Player, list[str]] = {
    "nam": [],
    "tone3000": ["model=a2_container"],
    "older_nam": ["model=a1"],
    "aidax": ["model=lstm_aidax"],
    "aidax_small": ["model=lstm_aidax_small"],
    "proteus": ["model=lstm_proteus"],
    "pickup": ["experiment=pickup", "model=linear"],  # its hybrid needs NAM too
}
_RATES = {"proteus": 44_100, "aidax_small": 48_000}  # these players run at no other
_EFFORTS = {"quick": 0.2, "standard": 1.0, "best": 6.0}  # as in conf/training/
_SUFFIXES = {"aidax": ".aidax", "aidax_small": ".aidax", "proteus": ".json"}
# The one that `ampfit init` lists.
SIMULATED_AMP = parse(
    Signals,
    {
        "source": {"instrument": "guitar", "seconds": 40, "seed": 2},
        "chain": [
            {"effect": "amplifier"},
            {"effect": "interface", "latency_samples": 212, "noise_dbfs": -75},
        ],
    },
    "simulated_amp",
)


class Choices(Settings):
    """The page sends choices and not overrides, so it cannot name code to run."""

    quality: Quality = "standard"
    player: Player = "nam"
    sample_rate: Literal[44_100, 48_000] | None = None  # None: that of the recordings

    @property
    def rate(self) -> int | None:
        return _RATES.get(self.player, self.sample_rate)

    def recipe(self) -> list[str]:
        return [*_PLAYERS[self.player], *[f"training={self.quality}"] * (self.quality != "standard")]

    def overrides(self) -> list[str]:
        return [*self.recipe(), *[f"ingest.sample_rate={self.rate}"] * bool(self.rate)]


def player_of(recipe: Sequence[str]) -> Player:
    return next((player for player, own in _PLAYERS.items() if set(own) & set(recipe)), "nam")


class Channels(Settings):
    dry_channel: Channel | None = None
    wet_channel: Channel | None = None


class Fit(Settings):
    """`ampfit fit`. With no `recordings`, of the simulated amp. The server writes any `overrides`."""

    kind: Literal["fit"] = "fit"
    name: str
    recordings: Signals | None = None
    choices: Choices = Choices()
    channels: Channels = Channels()
    gear: GearSettings = GearSettings()
    overrides: tuple[str, ...] = ()

    def run(self, workspace: Workspace, on_progress: OnProgress) -> dict[str, Any]:
        own = {"ingest": self.channels, "gear": self.gear}
        given = {section: values.model_dump(exclude_none=True) for section, values in own.items()}
        overrides = [*self.choices.overrides(), *from_mapping(given), *self.overrides]
        _, (made,) = fit(self.recordings or SIMULATED_AMP, workspace.root, self.name, overrides, on_progress)
        return {"capture": made.capture, "models": made.models}


class Again(Settings):
    """`ampfit fit --again`. The server writes the overrides: the page never sends any.

    `rival` names the imported file that is scored, if that is what they ask for.
    """

    kind: Literal["again"] = "again"
    name: str
    overrides: tuple[str, ...]
    rival: str = ""

    def run(self, workspace: Workspace, on_progress: OnProgress) -> dict[str, Any]:
        _, (made,) = fit_again(self.name, workspace.root, self.overrides, on_progress)
        return {"capture": made.capture, "models": made.models}


class Bake(Settings):
    """`ampfit bake`, and then the file goes on the shelf."""

    kind: Literal["bake"] = "bake"
    name: str
    plan: Plan
    choices: Choices = Choices()

    def run(self, workspace: Workspace, on_progress: OnProgress) -> dict[str, Any]:
        root, suffix = workspace.root, _SUFFIXES.get(self.choices.player, ".nam")
        with temporary_path(workspace.private("studio")) as folder:
            out, overrides = folder / f"{make_name(self.name, 'capture')}{suffix}", self.choices.overrides()
            baked = bake(
                self.plan.rig(workspace), out, name=self.name, overrides=overrides, on_progress=on_progress
            )
            items = [shelf.import_model(root, path) for path in baked.paths]
        return {
            "files": [item.file.relative_to(root).as_posix() for item in items if item.file],
            "lines": [for_the_page(line, folder) for line in baked.lines()],
        }


class Pack(Settings):
    """`ampfit pack`, and a zip of the folder, since a browser saves only files."""

    kind: Literal["pack"] = "pack"
    name: str
    items: tuple[str, ...]
    pattern: str = ""
    author: str = ""
    knobs: dict[str, str] = Field(default_factory=dict)
    match_loudness: bool = False
    container: bool = False
    quality: Quality = "standard"

    def run(self, workspace: Workspace, on_progress: OnProgress) -> dict[str, Any]:
        folder = workspace.root / PACKS / make_name(self.name, "pack")
        made = pack(
            self.items,
            folder,
            pattern=self.pattern or None,
            knobs=self.knobs,
            match_loudness=self.match_loudness,
            container=self.container,
            gear={"modeled_by": self.author} if self.author else None,
            effort=_EFFORTS[self.quality],
            workspace=workspace.root,
            on_progress=on_progress,
        )
        with written_aside(folder.with_suffix(".zip")) as aside, ZipFile(aside, "w", ZIP_DEFLATED) as zipped:
            for path in (*(file.path for file in made.files), made.sheet):
                zipped.write(path, f"{folder.name}/{path.name}")
        lines = [for_the_page(line, workspace.root) for line in made.lines() if line]
        return {"files": [f"{PACKS}/{folder.name}.zip"], "lines": lines}


class Tidy(Settings):
    """`ampfit rename`, `ampfit remove` and its undoing, and new gear notes."""

    kind: Literal["tidy"] = "tidy"
    action: Literal["rename", "remove", "restore", "note"]
    name: str
    of: Kind
    new_name: str = ""
    gear: dict[str, str | None] = Field(default_factory=dict)

    def run(self, workspace: Workspace, on_progress: OnProgress) -> dict[str, Any]:
        if self.action == "rename":
            shelf.rename(workspace.root, self.name, make_name(self.new_name, "capture"), self.of, on_progress)
        elif self.action == "note":
            shelf.set_gear(workspace.root, self.name, self.gear, on_progress)
        else:
            act = shelf.remove if self.action == "remove" else shelf.restore
            act(workspace.root, self.name, self.of, on_progress)
        return {}


class Song(Settings):
    """`ampfit transcribe` and `ampfit separate`, into one folder."""

    kind: Literal["song"] = "song"
    name: str
    file: str

    def run(self, workspace: Workspace, on_progress: OnProgress) -> dict[str, Any]:
        folder = workspace.root / PRACTICE / self.name
        line = transcribe(self.file, on_progress=on_progress)
        separate(self.file, folder, on_progress=on_progress)
        write_line(line, [folder / f"{self.name}{suffix}" for suffix in _NOTATION], on_progress)
        return {"lines": [*line.recording.warnings, *["No bass was heard in it."] * (not line.notes)]}


Work: TypeAlias = Annotated[Fit | Again | Bake | Pack | Tidy | Song, Field(discriminator="kind")]
