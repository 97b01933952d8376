"""Mends what a killed git or DVC leaves behind, which would stop DVC before any stage of ours could."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from ampfit.workspace import dvc_locks
from ampfit.workspace.layout import Workspace, shown
from ampfit.workspace.outputs import new_kept_folder


def mend(root: Path) -> None:
    """The caller holds the workspace's lock."""
    _mend_git(root)
    _allow_without_git(root)
    with dvc_locks.held(root) as is_still:  # a file that DVC is writing looks damaged
        if is_still:
            _mend_stage_locks(root / ".dvc" / "tmp" / "rwlock")
            _mend_dvc_lock(root)


def git(root: Path, *arguments: str) -> bool:
    return subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=False).returncode == 0


def _mend_git(root: Path) -> None:
    folder = root / ".git"
    is_half_made = folder.is_dir() and not all(
        (folder / name).exists() for name in ("HEAD", "objects", "refs")
    )
    if is_half_made and shutil.which("git"):
        for leftover in folder.glob("*.lock"):
            leftover.unlink()
        if git(root, "init"):
            print(f"{shown(folder)} was left half made, and is now finished.", file=sys.stderr)


def _allow_without_git(root: Path) -> None:
    """DVC refuses a folder without .git, such as an unpacked zip, unless its local config says so."""
    from dvc.config import Config

    wanted = not (root / ".git").is_file() and not (root / ".git" / "HEAD").exists()
    config = Config(str(root / ".dvc"), validate=False)
    if wanted != bool(config.get("core", {}).get("no_scm")):
        with config.edit("local") as local:
            local["core"].pop("no_scm", None)
            local["core"].update({"no_scm": True} if wanted else {})


def _mend_stage_locks(path: Path) -> None:
    """DVC rewrites this list of running stages in place."""
    try:
        is_whole = isinstance(json.loads(path.read_bytes()), dict)
    except ValueError:
        is_whole = False
    except OSError:
        return
    if not is_whole:
        path.unlink()


def _mend_dvc_lock(root: Path) -> None:
    """Without dvc.lock, DVC restores the stages from its cache of runs."""
    from dvc.schema import COMPILED_LOCKFILE_SCHEMA
    from voluptuous import Invalid

    path = root / "dvc.lock"
    try:
        COMPILED_LOCKFILE_SCHEMA(yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
    except FileNotFoundError:
        return
    except (yaml.YAMLError, Invalid):
        where = ""
        if path.read_bytes().strip(b"\0 \r\n"):
            where = (
                f" It is kept as {shown(Path(shutil.copy(path, new_kept_folder(Workspace(root, root)))))}."
            )
        path.unlink()
        print(f"{shown(path)} was damaged, so DVC will write it again.{where}", file=sys.stderr)
