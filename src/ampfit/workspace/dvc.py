"""DVC's own commands, for a command that runs stages itself. It holds the workspace's lock."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import yaml

from ampfit.config.yaml_text import check_yaml_limits
from ampfit.errors import ConfigError
from ampfit.files import write_text
from ampfit.folders import shown
from ampfit.progress import OnProgress, Progress
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import is_dvc_running
from ampfit.workspace.publish import move_to_kept

_RWLOCK = Path(".dvc/tmp/rwlock")


def changed_stages(root: Path, stages: Sequence[str]) -> set[str]:
    """Those whose inputs or outputs are not what dvc.lock says."""
    return set(json.loads(run(root, "status", "--json", *stages))) if stages else set()


def commit(root: Path, stages: Sequence[str]) -> None:
    """Cache these stages' outputs and note them in dvc.lock, as if `dvc repro` had run them."""
    if not stages:
        return
    # An upgrade may run inside a stage, whose paths its `dvc repro` has marked as busy. That DVC only waits.
    rwlock = root / _RWLOCK
    marks = rwlock.read_text() if "DVC_STAGE" in os.environ and rwlock.exists() else ""
    if marks:
        rwlock.unlink()
    try:
        run(root, "commit", "--force", *stages)
    finally:
        if marks:
            write_text(rwlock, marks)


def restore(root: Path, outputs: Sequence[Path]) -> None:
    """Bring back from DVC's cache those of these outputs that dvc.lock lists, and that have been deleted."""
    gone = {path.relative_to(root).as_posix() for path in outputs if not path.exists()}
    if wanted := gone and gone & locked_outputs(root).keys():
        run(root, "checkout", "--allow-missing", *sorted(wanted))


def locked_stages(root: Path) -> dict[str, Any]:
    """The stages in dvc.lock. Empty if it is missing or damaged."""
    try:
        lock = yaml.load((root / "dvc.lock").read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        return {name: {"deps": [], "outs": [], **stage} for name, stage in lock["stages"].items()}
    except (OSError, yaml.YAMLError, KeyError, TypeError, AttributeError):
        return {}


def forget(root: Path, stages: Collection[str]) -> None:
    """Take stages out of dvc.lock, where DVC leaves them after they have left the graph."""
    if locked_stages(root).keys() & set(stages):
        lock = yaml.safe_load((root / "dvc.lock").read_bytes())
        lock["stages"] = {name: stage for name, stage in lock["stages"].items() if name not in stages}
        write_text(root / "dvc.lock", yaml.safe_dump(lock, sort_keys=False, allow_unicode=True))


def locked_outputs(root: Path) -> dict[str, str]:
    """Each output's path and MD5."""
    return {
        out["path"]: out.get("md5", "") for stage in locked_stages(root).values() for out in stage["outs"]
    }


def repair(workspace: Workspace, on_progress: OnProgress) -> None:
    """Mend what would stop DVC before any stage of ours could."""
    root, rwlock = workspace.root, workspace.root / _RWLOCK
    check_yaml_limits(root / "dvc.yaml")
    if rwlock.exists() and not rwlock.read_bytes().rstrip().endswith(b"}"):  # DVC was killed as it wrote
        rwlock.unlink()
    if (root / "dvc.lock").exists() and not locked_stages(root):
        kept = move_to_kept(workspace, root / "dvc.lock")
        message = f"dvc.lock was damaged, so DVC will write it again. It is kept as {shown(kept)}."
        on_progress(Progress("", message, is_warning=True))
    allow_without_git(root)


def allow_without_git(root: Path) -> None:
    """DVC refuses a folder without .git, such as an unpacked zip, unless its local config says so."""
    local = root / ".dvc" / "config.local"
    if (root / ".git").exists() == (local.exists() and b"no_scm" in local.read_bytes()):
        setting = ["--unset", "core.no_scm"] if (root / ".git").exists() else ["core.no_scm", "true"]
        run(root, "config", "--local", *setting)


def run(root: Path, *arguments: str) -> str:
    """A `dvc repro` that starts meanwhile is refused by its first stage, but is in the way until then."""
    command = [sys.executable, "-m", "dvc", "--wait-for-lock", *arguments]
    while True:
        done = subprocess.run(command, cwd=root, capture_output=True, encoding="utf-8", errors="replace")
        if done.returncode == 0:
            return done.stdout
        if not is_dvc_running(root):
            raise ConfigError(f"`dvc {arguments[0]}` fails in {root}: {' '.join(done.stderr.split())}")
        time.sleep(1)
