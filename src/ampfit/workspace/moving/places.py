"""The files and folders that bear a name, and how they move."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ampfit.errors import ConfigError
from ampfit.files import move, write_json
from ampfit.folders import RunFolders, shown
from ampfit.workspace import recordings, records
from ampfit.workspace.fingerprints import files_under, read_note, write_note
from ampfit.workspace.layout import Workspace
from ampfit.workspace.moving.job import Kind, Move

# The folders that have one folder for each capture, and in that one for each model.
_BY_RUN = (
    *("build/config", "build/runs", "build/metrics", ".ampfit/training", ".ampfit/fresh"),
    *("models", "results", "exports"),
)
_BY_CAPTURE = (
    *("build/ingest", "build/align", "build/separate", "build/split", "build/baseline", "build/reports"),
    *("reports", "earlier"),
)


def has_files(workspace: Workspace, kind: Kind, name: str) -> bool:
    return any(places(workspace, kind, name, name))


def places(workspace: Workspace, kind: Kind, name: str, new_name: str) -> Iterator[tuple[str, str]]:
    """Each file or folder that bears the name, and its path under the new one. Both count from the root."""
    root = workspace.root
    found = [(root / name, root / new_name)]
    if kind != "import":
        parents = [folder for parent in _BY_RUN for folder in (root / parent).glob("*/")]
        if kind == "capture":
            parents = [root / parent for parent in (*_BY_RUN, *_BY_CAPTURE)]
            parents += [] if name == "hydra" else workspace.sweeps.glob("*/")  # Hydra has a folder there too
        found = [
            (parent / f"{name}{suffix}", parent / f"{new_name}{suffix}")
            for parent in parents
            for suffix in (("", ".json") if parent.is_relative_to(root / "build") else ("",))
        ]
    for kept in workspace.earlier.glob("*/*/") if kind == "model" else ():
        parts = re.fullmatch(rf"([\d-]+)_{name}(_\d+)?", kept.name)
        if parts and records.stored_info(RunFolders.inside(kept)).get("model") in (name, new_name):
            found.append((kept, kept.with_name(f"{parts[1]}_{new_name}{parts[2] or ''}")))
    for pair in found:
        if os.path.lexists(pair[0]):
            yield pair[0].relative_to(root).as_posix(), pair[1].relative_to(root).as_posix()


def refuse_if_in_the_way(workspace: Workspace, job: Move) -> None:
    """Of something that was taken out of params.yaml by hand."""
    source, root = job.ends(workspace)[0].root, workspace.root
    taken: list[Path] = []
    if job.action == "rename":
        own = [root / old for old, _ in places(workspace, job.kind, job.name, job.name)]
        named = (root / new for new, _ in places(workspace, job.kind, job.new_name, job.new_name))
        taken = [path for path in named if any(files_under(path)) and not any(map(path.samefile, own))]
    elif job.action == "restore":
        kept = (source / old for old, _ in places(job.in_bin(workspace), job.kind, job.name, job.name))
        copies = (root / file.relative_to(source) for place in kept for file in files_under(place))
        taken = [file for file in copies if file.exists() and not file.is_relative_to(workspace.earlier)]
    if taken:
        remedy = f"`ampfit remove {job.new_name}{workspace.option()}` puts aside all that has this name."
        raise ConfigError(f"{shown(taken[0])} is in the way. {remedy}")


def refuse_if_read(workspace: Workspace, job: Move, inputs: list[str]) -> None:
    """Recordings stay where they are, and so do the files that a recipe reads."""
    moved = [workspace.root / old for old, _ in places(workspace, job.kind, job.name, job.name)]
    for path in (Path(os.path.normpath(workspace.home / place)) for place in inputs):
        if folder := next(filter(path.is_relative_to, moved), None):
            raise ConfigError(
                f"params.yaml reads {shown(path)}, and {shown(folder)} would move. "
                "Copy it into recordings/ or imports/, and name the copy there."
            )


def move_files(source: Workspace, target: Workspace, job: Move) -> None:
    paths = list(places(source, job.kind, job.name, job.new_name))
    _move_notes(source, target, job, paths)
    for old, new in paths:
        if job.name != job.new_name:
            _rename_inside(source, source.root / old, job)
        _merge(source.root / old, target.root / new)
    if job.kind == "import":
        with suppress(OSError):  # it holds other files
            (source.root / job.name).parent.rmdir()


def _move_notes(source: Workspace, target: Workspace, job: Move, paths: list[tuple[str, str]]) -> None:
    """Which published files are ampfit's own, and which data the capture had before."""
    names = {
        "published.json": paths,
        "replaced.json": [(job.name, job.new_name)] * (job.kind == "capture"),
    }
    for file, pairs in names.items():
        note = read_note(source.private(file))
        moved = {
            key: new + key.removeprefix(old)
            for old, new in pairs
            for key in note
            if f"{key}/".startswith(f"{old}/")
        }
        if moved:
            added = {new: note[old] for old, new in moved.items()}
            write_note(target.private(file), read_note(target.private(file)) | added)
            kept = {key: value for key, value in read_note(source.private(file)).items() if key not in moved}
            write_note(source.private(file), kept)


def _rename_inside(workspace: Workspace, path: Path, job: Move) -> None:
    """The records that state the name, before their folder moves."""
    new = job.new_name

    def rename_run(run: dict[str, Any]) -> None:
        run["info"][job.kind] = new
        if job.kind == "capture" and run["info"].get("dataset"):
            run["info"]["dataset"] |= {"name": new, "source": f"build/split/{new}"}

    if path == recordings.record_path(workspace, job.name):
        _edit_json(path, lambda record: record["audio"]["plan"].update(capture=new))
    if path == workspace.data_folders(job.name).align:
        _edit_json(path / "capture.json", lambda cut: cut["cut_from"].update(folder=f"../../ingest/{new}"))
    for file in path.rglob("run.json"):
        _edit_json(file, rename_run)


def _edit_json(path: Path, edit: Callable[[dict[str, Any]], object]) -> None:
    """A file that is not the record it should be stays as it is."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        edit(document := json.loads(path.read_bytes()))
        write_json(path, document)


def _merge(source: Path, target: Path) -> None:
    """No file is replaced, and a run in earlier/ keeps a folder to itself."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if not target.exists() or source.samefile(target):
        move(source, target)
    elif source.is_dir() and target.is_dir() and not (source / ".gitignore").exists():
        for child in list(source.iterdir()):
            _merge(child, target / child.name)
        source.rmdir()
    else:
        _merge(source, target.with_stem(f"{target.stem}_2"))
