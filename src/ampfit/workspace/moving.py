"""Renames a capture or a model, moves it to removed/ or brings it back, in every place that knows its name.

A folder in removed/ is laid out like the workspace, so all three are one move between two such folders.
The move is written in a journal first and each step can be repeated, so the next command finishes one that
was killed. Stages that were up to date are committed to DVC under their new names, and not run again.
"""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from ampfit.config.base import Settings, parse
from ampfit.config.yaml_text import read_text
from ampfit.errors import AmpfitError, ConfigError
from ampfit.files import move, read_document, remove, write_document, write_json, write_text
from ampfit.folders import RunFolders, shown
from ampfit.listening.key import known_packages
from ampfit.listening.statistics.renames import Rename
from ampfit.listening.statistics.results import rename_in_results
from ampfit.progress import OnProgress, Progress
from ampfit.tracking.database import local_database
from ampfit.tracking.store import open_store
from ampfit.tracking.tracker import Tracker
from ampfit.workspace import dvc, entries, recordings, records
from ampfit.workspace.configure import configure
from ampfit.workspace.editing import write_params
from ampfit.workspace.fingerprints import files_under, read_note, value_fingerprint, write_note
from ampfit.workspace.graph import Graph, Node, open_graph
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import dvc_processes
from ampfit.workspace.params import read_params
from ampfit.workspace.publish import publisher
from ampfit.workspace.tasks import DEVICE, LISTINGS

Kind = Literal["capture", "model", "import"]
_FORMAT = "ampfit-move", 1
_REMOVED = "removed.json"
# The folders that have one folder for each capture, and in that one for each model.
_BY_RUN = (
    *("build/config", "build/runs", "build/metrics", ".ampfit/training", ".ampfit/fresh"),
    *("models", "results", "exports"),
)
_BY_CAPTURE = (
    *("build/ingest", "build/align", "build/separate", "build/split", "build/baseline", "build/reports"),
    *("reports", "earlier"),
)


class Move(Settings):
    """An import is named by its path. `bin` is a folder in removed/, and `label` marks its runs in MLflow."""

    action: Literal["rename", "remove", "restore"]
    kind: Kind
    name: str
    new_name: str
    listing: str = DEVICE
    bin: str = ""
    label: str = ""
    cut: entries.Cut = entries.Cut()

    @property
    def section(self) -> str:
        """Of params.yaml."""
        return LISTINGS[self.listing].models if self.kind == "model" else LISTINGS[self.listing].data


def removed(workspace: Workspace) -> list[Move]:
    """The removals that can be undone, oldest first."""
    notes = sorted(workspace.removed.glob(f"*/{_REMOVED}"), key=lambda note: note.stat().st_mtime_ns)
    return [_read(note).model_copy(update={"bin": note.parent.name}) for note in notes]


def has_files(workspace: Workspace, kind: Kind, name: str) -> bool:
    return any(_places(workspace, kind, name, name))


def start_move(workspace: Workspace, job: Move, on_progress: OnProgress) -> None:
    """The caller holds the workspace's lock. What can be refused is refused before anything changes."""
    _edited_params(workspace, job)
    _refuse_if_in_the_way(workspace, job)
    if job.kind != "import":
        open_store(workspace.home, on_progress)
        dvc.repair(workspace, on_progress)
        if job.action != "restore" and read_params(workspace.params).data:
            _refuse_if_read(workspace, job, configure(workspace, on_progress).places)
            _note_fresh_stages(workspace, job)
    if job.action == "remove":
        job = job.model_copy(update={"cut": entries.without(_params(workspace), job.section, job.name)[1]})
    write_document(workspace.journal, *_FORMAT, {"move": job.model_dump(mode="json")})
    _carry_out(workspace, job, on_progress)


def finish_move(workspace: Workspace, on_progress: OnProgress) -> None:
    """If one was killed. The caller holds the workspace's lock."""
    if workspace.journal.exists():
        job = _read(workspace.journal)
        on_progress(
            Progress("", f"Finishing an interrupted command: {job.action} '{job.name}'.", is_warning=True)
        )
        _carry_out(workspace, job, on_progress)


def renew_files(graph: Graph, runs: list[tuple[str, str]], captures: list[str]) -> None:
    """Export these runs and write these captures' reports again, where they are finished."""
    workspace, finished = graph.workspace, records.graph_runs(graph.workspace)
    cells = [(run.info.capture, run.info.model) for run in finished]
    nodes = [
        Node("export", cell) for cell in runs if cell in cells and workspace.plan("export", *cell).exists()
    ]
    nodes += [Node("report", (name,)) for name in captures if name in dict(cells)]
    for node in nodes:
        for output in node.outputs(workspace):
            remove(output)  # so that DVC need not be asked, which it cannot be during one of its stages
    graph.run(nodes)


def _carry_out(workspace: Workspace, job: Move, on_progress: OnProgress) -> None:
    source, target = _ends(workspace, job)
    write_params(workspace.params, _edited_params(workspace, job))
    if job.action == "remove":
        write_text(target.root / ".gitignore", "*\n")
        write_document(target.root / _REMOVED, *_FORMAT, {"move": job.model_dump(mode="json")})
    _move_files(source, target, job)
    if job.action == "rename":
        for other in (other for other in removed(workspace) if other.kind not in (job.kind, "import")):
            _move_files(_bin(workspace, other), _bin(workspace, other), job)
        packages = tuple(sorted(known_packages(workspace.home)))
        rename = Rename(is_model=job.kind == "model", old=job.name, new=job.new_name, packages=packages)
        rename_in_results(workspace.home, rename)
    if job.kind != "import":
        _tell_mlflow(workspace, job, on_progress)
        _tell_dvc(workspace, job, on_progress)
    if job.action == "restore":
        remove(source.root / _REMOVED)
        if not any(any(files_under(folder)) for folder in source.root.glob("[!.]*")):
            remove(source.root)
    remove(workspace.journal)
    for node in _nodes(workspace, job, job.new_name):
        remove(_fresh_note(workspace, node))


def _read(path: Path) -> Move:
    return parse(Move, read_document(path, *_FORMAT).get("move"), str(path))


def _bin(workspace: Workspace, job: Move) -> Workspace:
    return Workspace(workspace.removed / job.bin, workspace.removed / job.bin)


def _ends(workspace: Workspace, job: Move) -> tuple[Workspace, Workspace]:
    """From where, and to where."""
    return (
        _bin(workspace, job) if job.action == "restore" else workspace,
        _bin(workspace, job) if job.action == "remove" else workspace,
    )


def _params(workspace: Workspace) -> str:
    return read_text(workspace.params).replace("\r\n", "\n")


def _edited_params(workspace: Workspace, job: Move) -> str:
    if job.action == "rename":
        return entries.with_renamed(_params(workspace), job.section, job.name, job.new_name)
    if job.action == "remove":
        return entries.without(_params(workspace), job.section, job.name)[0]
    return entries.with_restored(_params(workspace), job.section, job.name, job.cut)


def _places(workspace: Workspace, kind: Kind, name: str, new_name: str) -> Iterator[tuple[str, str]]:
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


def _refuse_if_in_the_way(workspace: Workspace, job: Move) -> None:
    """Of something that was taken out of params.yaml by hand."""
    source, root = _ends(workspace, job)[0].root, workspace.root
    taken: list[Path] = []
    if job.action == "rename":
        own = [root / old for old, _ in _places(workspace, job.kind, job.name, job.name)]
        named = (root / new for new, _ in _places(workspace, job.kind, job.new_name, job.new_name))
        taken = [path for path in named if any(files_under(path)) and not any(map(path.samefile, own))]
    elif job.action == "restore":
        places = (source / old for old, _ in _places(_bin(workspace, job), job.kind, job.name, job.name))
        copies = (root / file.relative_to(source) for place in places for file in files_under(place))
        taken = [file for file in copies if file.exists() and not file.is_relative_to(workspace.earlier)]
    if taken:
        remedy = f"`ampfit remove {job.new_name}{workspace.option()}` puts aside all that has this name."
        raise ConfigError(f"{shown(taken[0])} is in the way. {remedy}")


def _refuse_if_read(workspace: Workspace, job: Move, inputs: list[str]) -> None:
    """Recordings stay where they are, and so do the files that a recipe reads."""
    moved = [workspace.root / old for old, _ in _places(workspace, job.kind, job.name, job.name)]
    for path in (Path(os.path.normpath(workspace.home / place)) for place in inputs):
        if folder := next(filter(path.is_relative_to, moved), None):
            raise ConfigError(
                f"params.yaml reads {shown(path)}, and {shown(folder)} would move. "
                "Copy it into recordings/ or imports/, and name the copy there."
            )


def _nodes(workspace: Workspace, job: Move, name: str) -> list[Node]:
    """The configured stages of the capture or the model, as far as its scores."""
    cells = [cell for cell in workspace.configured() if cell[job.kind == "model"] == name]
    nodes = [Node(stage, cell) for cell in cells for stage in ("train", "evaluate")]
    data_stages = LISTINGS[job.listing].data_stages if job.kind == "capture" and cells else ()
    return [*(Node(stage, (name,)) for stage in data_stages), *nodes]


def _fresh_note(workspace: Workspace, node: Node) -> Path:
    return workspace.private("fresh", *node.names, f"{node.stage}.txt")


def _inputs(workspace: Workspace, node: Node) -> str:
    """A fingerprint of what decides the stage's outputs, apart from names."""
    lines = workspace.plan(node.stage, *node.names).read_text(encoding="utf-8").splitlines()
    plan = [line for line in lines if not line.startswith(("capture:", "name:"))]
    return value_fingerprint([plan, records.data_hash(workspace, node.names[0])])


def _note_fresh_stages(workspace: Workspace, job: Move) -> None:
    """The notes move with the outputs. With them, a stage is known to be up to date under any name."""
    root, locked = workspace.root, dvc.locked_stages(workspace.root)
    nodes = [node for node in _nodes(workspace, job, job.name) if node.address(workspace) in locked]
    outputs = [root / out["path"] for node in nodes for out in locked[node.address(workspace)]["outs"]]
    dvc.restore(root, outputs)
    if any(path.name == "run.json" and not path.exists() for path in outputs):
        raise ConfigError(
            f"What was trained for '{job.name}' is not here. Run `dvc pull` or `dvc repro` first."
        )
    changed = dvc.changed_stages(root, [node.address(workspace) for node in nodes])
    for node in nodes:
        is_fresh = node.address(workspace) not in changed
        write_text(_fresh_note(workspace, node), _inputs(workspace, node) * is_fresh)


def _move_files(source: Workspace, target: Workspace, job: Move) -> None:
    places = list(_places(source, job.kind, job.name, job.new_name))
    _move_notes(source, target, job, places)
    for old, new in places:
        if job.name != job.new_name:
            _rename_inside(source, source.root / old, job)
        _merge(source.root / old, target.root / new)
    if job.kind == "import":
        with suppress(OSError):  # it holds other files
            (source.root / job.name).parent.rmdir()


def _move_notes(source: Workspace, target: Workspace, job: Move, places: list[tuple[str, str]]) -> None:
    """Which published files are ampfit's own, and which data the capture had before."""
    names = {
        "published.json": places,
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


def _tell_dvc(workspace: Workspace, job: Move, on_progress: OnProgress) -> None:
    def is_moved(output: str) -> bool:
        _, folder, *names = output.removesuffix(".json").split("/")
        name = names[job.kind == "model" :][:1]
        return folder != "archive" and name in ([job.name], [job.new_name])

    locked = dvc.locked_stages(workspace.root).items()
    outputs = {name: stage["outs"][0]["path"] for name, stage in locked if "@" in name and stage["outs"]}
    dvc.forget(workspace.root, [n for n, path in outputs.items() if path[:6] == "build/" and is_moved(path)])
    if not read_params(workspace.params).data:
        return
    with open_graph(workspace, on_progress) as graph:
        graph.configure()
        if dvc_processes(workspace.root):  # this is its first stage, whose output DVC commits itself
            del graph.done["configure"]
        for node in _nodes(workspace, job, job.new_name):
            note = _fresh_note(workspace, node)
            if note.exists() and note.read_text(encoding="utf-8") == _inputs(workspace, node):
                graph.done[node.address(workspace)] = None
        cells = workspace.configured()
        runs = [cell for cell in cells if cell[job.kind == "model"] == job.new_name]
        try:
            renew_files(graph, runs, list(dict(cells if job.kind == "model" else runs)))
            _withdraw_old_exports(workspace, runs, on_progress)
            if workspace.built("survey").exists():
                remove(workspace.built("survey"))
                graph.run([Node("survey")])
        except AmpfitError as error:  # the move itself is done, and must not hold up other commands
            on_progress(Progress("", f"{error} `dvc repro` writes the remaining files.", is_warning=True))
        graph.finish()


def _withdraw_old_exports(workspace: Workspace, runs: list[tuple[str, str]], on_progress: OnProgress) -> None:
    """Those that ampfit published under the old name, and that the user has not edited."""
    with publisher(workspace, on_progress) as published:
        for cell in runs:
            if records.is_exported(built := workspace.run_folders(*cell)):
                for file in list(workspace.published(*cell).exports.glob("*")):
                    if not (built.exports / file.name.replace(".new.", ".")).exists():
                        published.withdraw(file)
