"""Where things are in a workspace. DVC owns build/ and nothing else; dvc.yaml names the same paths."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ampfit.config.shell import command_line
from ampfit.errors import ConfigError
from ampfit.folders import DEFAULT_WORKSPACE, DataFolders, RunFolders, shown

OUTPUT_FOLDERS = ("build", "models", "results", "exports", "reports", "survey")
GRAPH_VERSION = 2  # dvc.yaml states it


@dataclass(frozen=True)
class Workspace:
    """`root` holds the graph, and `home` what outlives it. They differ under `dvc exp run --temp`."""

    root: Path
    home: Path

    @staticmethod
    def at(folder: Path | str) -> "Workspace":
        root = Path(folder).resolve()
        if not is_workspace(root):
            if is_workspace(inner := Path(folder) / DEFAULT_WORKSPACE):
                option = command_line("--workspace", inner)
                raise ConfigError(f"{root} is not an ampfit workspace, but holds one. Add {option}.")
            raise ConfigError(
                f"{root} is not an ampfit workspace. Go to one, name one with --workspace, "
                "or make one with `ampfit init DIR`."
            )
        return Workspace(root, root)

    @staticmethod
    def of_stage() -> "Workspace":
        root = Workspace.at(".").root
        home = Path(os.environ.get("DVC_ROOT", root)).resolve()
        return Workspace(root, home if is_workspace(home) else root)

    @property
    def is_temporary(self) -> bool:
        return self.root != self.home

    @property
    def params(self) -> Path:
        return self.root / "params.yaml"

    @property
    def conf(self) -> Path:
        return self.root / "conf"

    @property
    def sweeps(self) -> Path:
        return self.home / "sweeps"

    @property
    def earlier(self) -> Path:
        return self.home / "earlier"

    @property
    def removed(self) -> Path:
        return self.home / "removed"

    @property
    def journal(self) -> Path:
        """It exists while a capture or a model is being renamed, removed or restored."""
        return self.private("moving.json")

    def has_todays_graph(self) -> bool:
        stated = re.search(rb"ampfit_graph: (\d+)", (self.root / "dvc.yaml").read_bytes())
        if stated and int(stated[1]) > GRAPH_VERSION:
            raise ConfigError(f"{self.root} was made by a newer ampfit than this. Upgrade ampfit.")
        return bool(stated and int(stated[1]) == GRAPH_VERSION)

    def is_outdated(self) -> bool:
        """Whether migration.py has work to do. `git pull` brings a clone a new graph, but no new outputs."""
        return not self.has_todays_graph() or self.built("train").exists()

    def place(self) -> str:
        """From the current folder. Empty if it is that folder."""
        return "" if self.root == Path.cwd() else shown(self.root)

    def option(self) -> str:
        """What a suggested command needs, to find this workspace from the current folder."""
        return self.place() and f" --workspace {command_line(self.place())}"

    def private(self, *names: str) -> Path:
        """ampfit's own notes on this workspace, which neither git nor DVC carries."""
        return self.root.joinpath(".ampfit", *names)

    def built(self, *names: str) -> Path:
        return self.root.joinpath("build", *names)

    def plan(self, stage: str, *names: str) -> Path:
        return self.built("config", *names, f"{stage}.yaml")

    def reports(self, capture: str) -> Path:
        return self.root / "reports" / capture

    def checkpoints(self, key: str) -> Path:
        return self.home / ".checkpoints" / key

    def data_folders(self, capture: str) -> DataFolders:
        folders = {stage: self.built(stage, capture) for stage in ("ingest", "align", "separate", "split")}
        return DataFolders(**folders, baseline=self.built("baseline", f"{capture}.json"))

    def run_folders(self, capture: str, model: str) -> RunFolders:
        return RunFolders.inside(self.built("runs", capture, model))

    def published(self, capture: str, model: str) -> RunFolders:
        """The copies of a run's folders that people use."""
        return RunFolders(
            model=self.root / "models" / capture / model,
            training=self.private("training", capture, model),
            results=self.root / "results" / capture / model,
            exports=self.root / "exports" / capture / model,
        )

    def configured(self) -> list[tuple[str, str]]:
        """Each capture and model that `configure` last planned. A removed model leaves outputs behind."""
        plans = sorted(self.built("config").glob("*/*/train.yaml"))
        return [(plan.parent.parent.name, plan.parent.name) for plan in plans]


def is_workspace(folder: Path) -> bool:
    return all(
        (folder / name).exists()
        for name in ("dvc.yaml", "params.yaml", "conf/config.yaml", "pipeline/train.py")
    )
