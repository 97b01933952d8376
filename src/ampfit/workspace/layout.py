"""Where things are in a workspace. dvc.yaml names the same paths."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path

from ampfit.errors import ConfigError

OUTPUT_FOLDERS = ("build", "models", "results", "exports", "reports", "survey")


@dataclass(frozen=True)
class RunFolders:
    """The outputs of one model on one capture."""

    model: Path
    training: Path
    results: Path
    exports: Path

    @staticmethod
    def inside(folder: Path) -> "RunFolders":
        """A sweep keeps each run's outputs together."""
        return RunFolders(folder / "model", folder / "training", folder / "results", folder / "exports")


@dataclass(frozen=True)
class Workspace:
    """`root` holds the graph, and `home` what outlives it. They differ under `dvc exp run --temp`."""

    root: Path
    home: Path

    @staticmethod
    def at(folder: Path | str) -> "Workspace":
        root = Path(folder).resolve()
        if not is_workspace(root):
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
    def params(self) -> Path:
        return self.root / "params.yaml"

    @property
    def conf(self) -> Path:
        return self.root / "conf"

    @property
    def sweeps(self) -> Path:
        return self.home / "sweeps"

    def option(self) -> str:
        """What a suggested command needs, to find this workspace from the current folder."""
        return "" if self.root == Path.cwd() else f" --workspace {shlex.quote(shown(self.root))}"

    def built(self, stage: str, *names: str) -> Path:
        return self.root.joinpath("build", stage, *names)

    def resolved(self, stage: str, *names: str) -> Path:
        return self.built("config", *names, f"{stage}.yaml")

    def reports(self, capture: str) -> Path:
        return self.root / "reports" / capture

    def checkpoints(self, key: str) -> Path:
        return self.home / ".checkpoints" / key

    def run_folders(self, capture: str, model: str) -> RunFolders:
        return RunFolders(
            model=self.root / "models" / capture / model,
            training=self.built("train", capture, model),
            results=self.root / "results" / capture / model,
            exports=self.root / "exports" / capture / model,
        )


def is_workspace(folder: Path) -> bool:
    return all(
        (folder / name).exists()
        for name in ("dvc.yaml", "params.yaml", "conf/config.yaml", "pipeline/train.py")
    )


def shown(path: Path) -> str:
    """A path as short as the current folder allows."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
