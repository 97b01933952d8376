"""Runs stages of the DVC graph for the commands that drive it."""

import logging
import os
import re
import shlex
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ampfit.config.yaml_text import check_yaml_limits
from ampfit.errors import ConfigError
from ampfit.tasks.task import DEVICE
from ampfit.workspace import dvc_locks
from ampfit.workspace.editing import quote_names
from ampfit.workspace.layout import Workspace, is_workspace
from ampfit.workspace.lock import exclusive
from ampfit.workspace.params import read_params
from ampfit.workspace.records import current_runs
from ampfit.workspace.repair import mend
from ampfit.workspace.stages import STAGES, data_stages, run_with_arguments
from ampfit.workspace.upgrade import is_as_shipped

INTERRUPTED = (130, -2, 0xC000013A)  # how Ctrl-C ends a stage: by our handler, by the signal, on Windows
_STAGE_COMMAND = re.compile(r'python (?P<script>pipeline/(?P<stage>\w+)\.py)(?: "?(?P<plan>[^" ]+)"?)?')


def data_addresses(capture: str, source: str = DEVICE) -> list[str]:
    return [stage.address(capture, source=source) for stage in data_stages(source)]


def reproduce(workspace: Workspace, stages: Sequence[str], configure: bool = True) -> None:
    """Bring `configure` and then just these stages up to date, in order."""
    from dvc.exceptions import DvcException
    from dvc.repo import Repo

    quote_names(workspace.params)
    check_yaml_limits(workspace.root / "dvc.yaml")
    mend(workspace.root)
    logging.getLogger("dvc").setLevel(logging.ERROR)  # the stages speak for themselves
    try:
        with (
            _stage_environment(workspace),
            _in_this_process(workspace),
            Repo(str(workspace.root), _wait_for_lock=True) as repo,
        ):
            repo.scm_context.quiet = True
            targets = ["configure", *stages] if configure else stages
            _when_not_busy(lambda: repo.reproduce(targets, single_item=True))
    except DvcException as error:
        cause = error.__cause__ or error
        if (status := _exit_status(cause)) in INTERRUPTED:
            sys.exit(130)
        if status is not None:
            sys.exit(2 if status == 2 else 1)  # the stage has said why
        raise ConfigError(f"DVC cannot run {workspace.root / 'dvc.yaml'}: {cause}") from None


def refresh_reports(folder: Path) -> None:
    """Carry new listening results into the reports and MLflow. Nothing is trained, and the survey stays."""
    from ampfit.tracking.tracker import Tracker
    from ampfit.workspace.publishing import publish, warn

    if not is_workspace(folder):
        return
    workspace = Workspace.at(folder)
    with exclusive(workspace.root):
        params = read_params(workspace.params)
        if finished := [name for name in params.captures if current_runs(workspace, name, params.models)]:
            reproduce(workspace, [STAGES["report"].address(capture) for capture in finished])
        publish(workspace, Tracker(workspace.home, on_progress=warn))


def _when_not_busy(run: Callable[[], object]) -> None:
    """A `dvc repro` that is about to be refused holds the first stage's files until it is."""
    from dvc.exceptions import ReproductionError
    from dvc.lock import LockError

    for attempt in range(dvc_locks.PATIENCE_SECONDS):
        try:
            run()
        except ReproductionError as error:
            if not isinstance(error.__cause__, LockError):
                raise
            if not attempt:
                print("Waiting for a `dvc` command that is using this workspace.", file=sys.stderr)
            time.sleep(1)
        else:
            return
    run()


def _exit_status(cause: BaseException) -> int | None:
    from dvc.stage.exceptions import StageCmdFailedError

    return int(str(cause).rpartition(" ")[2]) if isinstance(cause, StageCmdFailedError) else None


@contextmanager
def _in_this_process(workspace: Workspace) -> Iterator[None]:
    """Spare each stage a new Python, whose imports take longer than most stages' work.

    DVC still decides what runs, and records it. A script that the user has edited gets its own process.
    """
    from dvc.stage import run as runner
    from dvc.stage.exceptions import StageCmdFailedError

    def run(shell: str | None, command: str, /, **options: object) -> None:
        call = _STAGE_COMMAND.fullmatch(command)
        if not call or not is_as_shipped(workspace.root, call["script"]):
            start_process(shell, command, **options)
            return
        try:
            run_with_arguments(call["stage"], [call["plan"]] if call["plan"] else [])
        except SystemExit as stop:
            raise StageCmdFailedError(command, stop.code) from None
        except Exception:
            traceback.print_exc()
            raise StageCmdFailedError(command, 1) from None

    start_process = runner._run
    runner._run = run
    try:
        yield
    finally:
        runner._run = start_process


@contextmanager
def _stage_environment(workspace: Workspace) -> Iterator[None]:
    """`python` in dvc.yaml must be this Python, even if its environment was never activated."""
    before = dict(os.environ)
    os.environ["DVC_ROOT"] = str(workspace.home)
    os.environ["AMPFIT_TYPED_IN"] = str(Path.cwd())
    os.environ.pop("DVC_STAGE", None)  # of a graph of the user's, that runs ampfit
    os.environ.pop("SHELL", None)  # fish and zsh would read start-up files that reorder PATH
    try:
        with _python_folder() as folder, chdir(workspace.root):
            os.environ["PATH"] = os.pathsep.join([folder, os.environ.get("PATH", "")])
            yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def _python_folder() -> Iterator[str]:
    """A system's Python may be there only as `python3`, or beside another that is called `python`."""
    this = Path(sys.executable)
    named = this.with_stem("python") if os.name == "nt" else this.with_name("python")
    if os.name == "nt" or (named.exists() and named.samefile(this)):
        yield str(this.parent)
        return
    with TemporaryDirectory() as folder:
        Path(folder, "python").write_text(
            f'#!/bin/sh\nexec {shlex.quote(str(this))} "$@"\n', encoding="utf-8"
        )
        Path(folder, "python").chmod(0o755)
        yield folder
