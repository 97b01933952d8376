"""Runs stages of the DVC graph for the commands that drive it."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path

from ampfit.errors import ConfigError
from ampfit.workspace.editing import quote_names
from ampfit.workspace.layout import Workspace

INTERRUPTED = (130, -2, 0xC000013A)  # how Ctrl-C ends a stage: by our handler, by the signal, on Windows


def data_stages(capture: str) -> list[str]:
    return [f"{stage}@{capture}" for stage in ("ingest", "align", "split")]


def reproduce(workspace: Workspace, stages: Sequence[str], configure: bool = True) -> None:
    """Bring `configure` and then just these stages up to date, in order."""
    from dvc.exceptions import DvcException
    from dvc.lock import LockError
    from dvc.repo import Repo

    quote_names(workspace.params)
    allow_without_git(workspace.root)
    logging.getLogger("dvc").setLevel(logging.ERROR)  # the stages speak for themselves
    try:
        with _stage_environment(workspace), Repo(str(workspace.root)) as repo:
            repo.scm_context.quiet = True
            repo.reproduce(["configure", *stages] if configure else stages, single_item=True)
    except DvcException as error:
        cause = error.__cause__ or error
        if (status := _exit_status(cause)) in INTERRUPTED:
            sys.exit(130)
        if status is not None:
            sys.exit(2 if status == 2 else 1)  # the stage has said why
        if isinstance(cause, LockError):
            raise ConfigError(
                f"Another run is using {workspace.root}. Wait for it to end, then try again."
            ) from None
        raise ConfigError(f"DVC cannot run {workspace.root / 'dvc.yaml'}: {cause}") from None


def allow_without_git(root: Path) -> None:
    """DVC refuses a folder without .git, such as an unpacked zip, unless its local config says so."""
    from dvc.config import Config

    wanted = not (root / ".git").exists()
    config = Config(str(root / ".dvc"), validate=False)
    if wanted != bool(config.get("core", {}).get("no_scm")):
        with config.edit("local") as local:
            local["core"].pop("no_scm", None)
            local["core"].update({"no_scm": True} if wanted else {})


def _exit_status(cause: BaseException) -> int | None:
    from dvc.stage.exceptions import StageCmdFailedError

    return int(str(cause).rpartition(" ")[2]) if isinstance(cause, StageCmdFailedError) else None


@contextmanager
def _stage_environment(workspace: Workspace) -> Iterator[None]:
    """`python` in dvc.yaml must be this Python, even if its environment was never activated."""
    before = dict(os.environ)
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    os.environ["DVC_ROOT"] = str(workspace.home)
    os.environ.pop("SHELL", None)  # fish and zsh would read start-up files that reorder PATH
    try:
        with chdir(workspace.root):
            yield
    finally:
        os.environ.clear()
        os.environ.update(before)
