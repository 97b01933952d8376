"""Renames a capture or a model, moves it to removed/ or brings it back, in every place that knows its name.

A folder in removed/ is laid out like the workspace, so all three are one move between two such folders.
The move is written in a journal first and each step can be repeated, so the next command finishes one that
was killed.
"""

from collections.abc import Mapping

from ampfit.config.yaml_text import read_text
from ampfit.files import remove, write_text
from ampfit.folders import RunFolders
from ampfit.listening.key import known_packages
from ampfit.listening.statistics.renames import Rename
from ampfit.listening.statistics.results import rename_in_results
from ampfit.progress import OnProgress, Progress
from ampfit.tracking.database import local_database
from ampfit.tracking.store import open_store
from ampfit.tracking.tracker import Tracker
from ampfit.workspace import dvc, entries, records
from ampfit.workspace.configure import configure
from ampfit.workspace.editing import write_params
from ampfit.workspace.fingerprints import files_under
from ampfit.workspace.layout import Workspace
from ampfit.workspace.moving.job import Kind, Move
from ampfit.workspace.moving.places import has_files, move_files, refuse_if_in_the_way, refuse_if_read
from ampfit.workspace.moving.stages import drop_fresh_notes, note_fresh_stages, renew_files, tell_dvc
from ampfit.workspace.params import read_params

__all__ = ["Kind", "Move", "finish_move", "has_files", "removed", "renew_files", "start_move"]
_REMOVED = "removed.json"


def removed(workspace: Workspace) -> list[Move]:
    """The removals that can be undone, oldest first."""
    notes = sorted(workspace.removed.glob(f"*/{_REMOVED}"), key=lambda note: note.stat().st_mtime_ns)
    return [Move.load(note).model_copy(update={"bin": note.parent.name}) for note in notes]


def start_move(workspace: Workspace, job: Move, on_progress: OnProgress) -> None:
    """The caller holds the workspace's lock. What can be refused is refused before anything changes."""
    _edited_params(workspace, job)
    refuse_if_in_the_way(workspace, job)
    if job.kind != "import":
        open_store(workspace.home, on_progress)
        dvc.repair(workspace, on_progress)
        if job.action != "restore" and read_params(workspace.params).data:
            refuse_if_read(workspace, job, configure(workspace, on_progress).places)
            note_fresh_stages(workspace, job)
    if job.action == "remove":
        job = job.model_copy(update={"cut": entries.without(_params(workspace), job.section, job.name)[1]})
    job.save(workspace.journal)
    _carry_out(workspace, job, on_progress)


def finish_move(workspace: Workspace, on_progress: OnProgress) -> None:
    """If one was killed. The caller holds the workspace's lock."""
    if workspace.journal.exists():
        job = Move.load(workspace.journal)
        on_progress(
            Progress("", f"Finishing an interrupted command: {job.action} '{job.name}'.", is_warning=True)
        )
        _carry_out(workspace, job, on_progress)


def _carry_out(workspace: Workspace, job: Move, on_progress: OnProgress) -> None:
    source, target = job.ends(workspace)
    write_params(workspace.params, _edited_params(workspace, job))
    if job.action == "remove":
        write_text(target.root / ".gitignore", "*\n")
        job.save(target.root / _REMOVED)
    move_files(source, target, job)
    if job.action == "rename":
        for other in (other for other in removed(workspace) if other.kind not in (job.kind, "import")):
            move_files(other.in_bin(workspace), other.in_bin(workspace), job)
        packages = tuple(sorted(known_packages(workspace.home)))
        rename = Rename(is_model=job.kind == "model", old=job.name, new=job.new_name, packages=packages)
        rename_in_results(workspace.home, rename)
    if job.kind != "import":
        _tell_mlflow(workspace, job, on_progress)
        tell_dvc(workspace, job, on_progress)
    if job.action == "restore":
        remove(source.root / _REMOVED)
        if not any(any(files_under(folder)) for folder in source.root.glob("[!.]*")):
            remove(source.root)
    remove(workspace.journal)
    drop_fresh_notes(workspace, job)


def _params(workspace: Workspace) -> str:
    return read_text(workspace.params).replace("\r\n", "\n")


def _edited_params(workspace: Workspace, job: Move) -> str:
    if job.action == "rename":
        return entries.with_renamed(_params(workspace), job.section, job.name, job.new_name)
    if job.action == "remove":
        return entries.without(_params(workspace), job.section, job.name)[0]
    return entries.with_restored(_params(workspace), job.section, job.name, job.cut)


def _tell_mlflow(workspace: Workspace, job: Move, on_progress: OnProgress) -> None:
    tracker, database = Tracker(workspace.home, on_progress=on_progress), local_database(workspace.home)
    is_private = database and database.is_relative_to(workspace.home)
    folders = (workspace.earlier, workspace.sweeps, workspace.built("runs"), workspace.removed)
    runs = (file.parents[1] for folder in folders for file in folder.rglob("training/run.json"))
    hashes = {records.stored_info(RunFolders.inside(run)).get("data_hash") for run in runs}

    def is_chosen(tags: Mapping[str, str]) -> bool:
        # On a shared server, other people's runs may have the same name. A sweep names its own models.
        is_ours = is_private or tags["data_hash"] in hashes
        is_namesake = tags.get("removed", "").startswith(job.kind) or (
            job.kind == "model" and tags.get("sweep")
        )
        return bool(tags[job.kind] == job.name and is_ours and not is_namesake)

    if job.action == "rename":
        tracker.rename(is_chosen, job.kind, job.new_name)
    elif job.action == "remove":
        tracker.remove(is_chosen, job.label)
    else:
        tracker.restore(job.label)
