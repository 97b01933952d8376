"""What cannot be made again travels with `dvc push`, as copies in build/archive/.

DVC may replace or delete its outputs at any checkout, so it must not own a recording, a key or an answer.
"""

import shutil
from collections.abc import Iterable
from pathlib import Path

from ampfit.files import files_below, remove, write_document, written_aside
from ampfit.progress import OnProgress, Progress
from ampfit.workspace.fingerprints import read_note, write_note
from ampfit.workspace.layout import Workspace

RECORDINGS, LISTENING = "recordings", "listening"
_INDEX = "archive.json"


def write_listening(workspace: Workspace) -> None:
    write_archive(workspace, LISTENING, files_below(workspace.home / LISTENING))


def write_archive(workspace: Workspace, part: str, files: Iterable[Path]) -> None:
    folder, names = workspace.built("archive", part), []
    remove(folder)
    for file in files:
        names.append(name := file.relative_to(workspace.home).as_posix())
        (folder / "files" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, folder / "files" / name)
    write_document(folder / _INDEX, "ampfit-archive", 1, {"files": len(names)})
    _note_as_seen(workspace, names)


def unpack_archive(workspace: Workspace, on_progress: OnProgress) -> None:
    """Put what `dvc pull` brought in its place. Nothing is replaced, and what the user removed stays away."""
    if workspace.is_temporary:
        return
    seen, arrived, copied = read_note(workspace.private("archived.json")), [], 0
    for folder in workspace.built("archive").glob("*/files"):
        for file in files_below(folder):
            if (name := file.relative_to(folder).as_posix()) not in seen:
                arrived.append(name)
                if not (workspace.root / name).exists():
                    with written_aside(workspace.root / name) as aside:
                        shutil.copyfile(file, aside)
                    copied += 1
    _note_as_seen(workspace, arrived)
    if copied:
        on_progress(Progress("", f"Recordings, survey keys and answers that DVC brought: {copied} files."))


def _note_as_seen(workspace: Workspace, names: list[str]) -> None:
    path = workspace.private("archived.json")
    if not (seen := read_note(path)).keys() >= set(names):
        write_note(path, seen | dict.fromkeys(names, True))
