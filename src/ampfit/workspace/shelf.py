"""The shelf: a workspace's captures and imported models, listed, renamed, removed and given notes.

Nothing here trains or prints. Each function takes the workspace's folder.
"""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ampfit.config.export import gear_changes
from ampfit.config.names import check_name, make_name
from ampfit.errors import AmpfitError, ConfigError, FormatError, explained
from ampfit.evaluation.ranking import rank
from ampfit.files import move
from ampfit.formats.listing import read_listing
from ampfit.formats.load import open_model_file
from ampfit.formats.metadata import stated_esr, stated_gear
from ampfit.progress import OnProgress, ignore
from ampfit.report.verdict import verdict
from ampfit.task import FinishedRun
from ampfit.workspace import moving, records
from ampfit.workspace.editing import change_sections, edited, quote_names, unused_name
from ampfit.workspace.fingerprints import file_fingerprint
from ampfit.workspace.graph import open_graph
from ampfit.workspace.imports import IMPORTS, imported_files, unused_import
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import exclusive
from ampfit.workspace.migration import open_workspace
from ampfit.workspace.moving import Kind, Move
from ampfit.workspace.params import Params, check_known, read_params
from ampfit.workspace.publish import copy_file, newest
from ampfit.workspace.tasks import DEVICE


@dataclass(frozen=True)
class Item:
    """A capture, or an imported file. The figures and files are those of the model to use.

    `file` is the one to load in a player, and `source` what ampfit itself plays: a model's folder, or the
    imported file. A capture that has not been trained has neither. An import's `esr` is what its file states.
    """

    name: str
    kind: Kind
    date: str = ""
    gear: dict[str, Any] = field(default_factory=dict)
    verdict: str = ""
    grade: str = ""
    is_usable: bool = True
    esr: float | None = None
    model: str = ""
    models: tuple[str, ...] = ()
    file: Path | None = None
    source: Path | None = None
    report: Path | None = None


@dataclass(frozen=True)
class Removed:
    name: str
    kind: Kind
    date: str
    folder: Path


@explained()
def list_shelf(folder: Path | str, search: str = "", on_progress: OnProgress = ignore) -> list[Item]:
    """Newest first. Each word of `search` must be in a name, the gear notes or the verdict."""
    workspace = Workspace.at(folder)
    if os.access(workspace.root, os.W_OK) and (workspace.is_outdated() or workspace.journal.exists()):
        open_workspace(folder, on_progress)
    params = read_params(workspace.params)
    items = [_capture(workspace, params, name) for name in params.captures]
    items += filter(None, (_import(name, path) for name, path in imported_files(workspace).items()))

    def is_found(item: Item) -> bool:
        text = " ".join(map(str, [item.name, item.kind, item.verdict, *item.gear.values(), *item.models]))
        return all(word in text.casefold() for word in search.casefold().split())

    return sorted(filter(is_found, items), key=lambda item: item.date, reverse=True)


def find_item(folder: Path | str, name: str) -> Item:
    try:
        Workspace.at(folder)
    except ConfigError as error:
        raise ConfigError(f"{name}: is no model's file, such as amp.nam or amps/*.nam, and {error}") from None
    items = {item.name: item for item in list_shelf(folder)}
    check_known(name, items, "capture or imported model")
    return items[name]


def playable(workspace: Workspace, name: str, model: str = "") -> Path:
    """A capture's `model`, or else an imported file. It reads no other item, so it is quick on any shelf.

    A player's file is preferred where it holds the whole model, since it has the credits and the levels.
    """
    if not model:
        check_known(name, imports := imported_files(workspace), "imported model")
        return imports[name]
    if not (run := records.latest_run(workspace, check_name(name, "capture"), check_name(model, "model"))):
        raise ConfigError(f"'{name}' has no finished model called '{model}'. It may have been renamed.")
    file = None if "trained_settings" in run.metrics else _file_to_load(workspace, run)
    is_whole = file and file.is_file() and not open_model_file(file).response_place
    return file if file and is_whole else run.published.model


def list_removed(folder: Path | str) -> list[Removed]:
    """What `restore` can bring back, newest first."""
    workspace = Workspace.at(folder)
    return [
        Removed(_called(job), job.kind, _date(workspace.removed / job.bin), workspace.removed / job.bin)
        for job in reversed(moving.removed(workspace))
    ]


@explained()
def rename(
    folder: Path | str, name: str, new_name: str, kind: Kind | None = None, on_progress: OnProgress = ignore
) -> Kind:
    """Returns what it was. `kind` is needed only if a capture and a model have the same name."""
    with _opened(folder, on_progress) as (workspace, params):
        kind, listing = _identify(workspace, params, name, kind)
        check_name(new_name, "model" if kind == "model" else "capture")
        _refuse_if_taken(workspace, params, kind, new_name, but=name if name != new_name else "")
        if kind == "import":
            file = unused_import(workspace, name)
            move(file, file.with_stem(new_name))
        else:
            job = Move(action="rename", kind=kind, name=name, new_name=new_name, listing=listing)
            moving.start_move(workspace, job, on_progress)
    return kind


@explained()
def remove(
    folder: Path | str, name: str, kind: Kind | None = None, on_progress: OnProgress = ignore
) -> Removed:
    """Move all that ampfit has of it to removed/. Nothing is deleted, and recordings stay where they are."""
    with _opened(folder, on_progress) as (workspace, params):
        kind, listing = _identify(workspace, params, name, kind)
        if kind == "model" and list(params.recipes[listing]) == [name]:
            raise ConfigError(f"'{name}' is the only model in params.yaml. Fit another one first.")
        free = unused_name(make_name(name, "capture"), (path.name for path in workspace.removed.glob("*")))
        if kind == "import":
            name = unused_import(workspace, name).relative_to(workspace.root).as_posix()
        label = f"{kind}-{secrets.token_hex(4)}"
        job = Move(
            action="remove", kind=kind, name=name, new_name=name, listing=listing, bin=free, label=label
        )
        moving.start_move(workspace, job, on_progress)
    return Removed(_called(job), kind, _date(workspace.removed / free), workspace.removed / free)


@explained()
def restore(
    folder: Path | str, name: str, kind: Kind | None = None, on_progress: OnProgress = ignore
) -> Kind:
    """Undo the latest removal of this name. Its models come back as they were, without training."""
    with _opened(folder, on_progress) as (workspace, params):
        jobs = {_called(job): job for job in moving.removed(workspace) if kind in (None, job.kind)}
        check_known(name, jobs, f"removed {kind or 'capture or model'}")
        _refuse_if_taken(workspace, params, jobs[name].kind, name)
        moving.start_move(workspace, jobs[name].model_copy(update={"action": "restore"}), on_progress)
    return jobs[name].kind


@explained()
def set_gear(
    folder: Path | str, capture: str, gear: Mapping[str, object], on_progress: OnProgress = ignore
) -> None:
    """Change these gear notes, in params.yaml, the exported files and the report. None or "" clears one."""
    changes = gear_changes(gear)
    with _opened(folder, on_progress) as (workspace, params):
        check_known(capture, params.captures, "capture")
        with edited(workspace.params) as document:
            entry, shared = document["captures"][capture], params.sections.get("gear", {})
            change_sections(entry, {"gear": changes})
            for key in (key for key, value in changes.items() if value is None and key not in shared):
                del entry["gear"][key]
        with open_graph(workspace, on_progress) as graph:
            graph.configure()
            moving.renew_files(graph, [(capture, model) for model in params.models], [capture])
            graph.finish()


@explained()
def import_model(
    folder: Path | str, file: Path | str, name: str | None = None, on_progress: OnProgress = ignore
) -> Item:
    """Copy another trainer's file into imports/. By default it keeps the file's name."""
    file = Path(file)
    if file.is_dir() or file.name in ("model.json", "weights.safetensors"):
        raise ConfigError(
            f"{file}: name a file that a player loads. `ampfit export` makes one of a model's folder."
        )
    open_model_file(file)
    stem = check_name(name, "capture") if name else make_name(file.stem, "capture")
    workspace = open_workspace(folder, on_progress)  # it only adds a file, so it need not wait for a training
    params = read_params(workspace.params)
    fingerprint, imports = file_fingerprint(file), imported_files(workspace)
    same = (known for known, path in imports.items() if file_fingerprint(path) == fingerprint)
    if not (found := next((known for known in same if name in (None, known)), None)):
        if name:
            _refuse_if_taken(workspace, params, "import", name)
        found = unused_name(stem, [*params.data, *imports])
        copy_file(file, workspace.root / IMPORTS / fingerprint[:8] / f"{found}{file.suffix.lower()}")
    return find_item(folder, found)


@contextmanager
def changed_import(folder: Path | str, name: str, on_progress: OnProgress = ignore) -> Iterator[Path]:
    """Yield a copy to change. It then takes the file's place and date, under its own fingerprint."""
    with _opened(folder, on_progress) as (workspace, _), TemporaryDirectory() as scratch:
        file = unused_import(workspace, name)
        status = file.stat()
        yield (copy := shutil.copyfile(file, Path(scratch, file.name)))
        copy_file(copy, new := workspace.root / IMPORTS / file_fingerprint(copy)[:8] / file.name)
        os.utime(new, ns=(status.st_atime_ns, status.st_mtime_ns))
        if new != file:
            file.unlink()
            with suppress(OSError):  # it holds other files
                file.parent.rmdir()


@contextmanager
def _opened(folder: Path | str, on_progress: OnProgress) -> Iterator[tuple[Workspace, Params]]:
    with exclusive(Workspace.at(folder).root, on_progress):
        workspace = open_workspace(folder, on_progress)
        quote_names(workspace.params)
        yield workspace, read_params(workspace.params)


def _capture(workspace: Workspace, params: Params, name: str) -> Item:
    gear = params.sections.get("gear", {}) | params.captures[name].sections.get("gear", {})
    gear = {key: value for key, value in gear.items() if value is not None}
    date = _date(workspace.data_folders(name).ingest / "capture.json")
    published = (records.load_finished(workspace.published(name, model)) for model in params.models)
    runs = records.current_runs(workspace, name, params.models) or list(filter(None, published))
    if not runs:
        return Item(name, "capture", date, gear, "not trained yet")
    ranking, report = rank(run.row for run in runs)[0], newest(workspace.reports(name) / "index.html")
    row, found = ranking.best.row, verdict(ranking)
    best = next(run for run in runs if run.info.model == row.model)
    return Item(
        name,
        "capture",
        date,
        gear,
        verdict=f"{row.model} {found.headline}" if found else "",
        grade=found.grade if found else "",
        is_usable=not found or found.is_usable,
        esr=row.figure("esr"),
        model=row.model,
        models=tuple(entry.row.model for entry in ranking.entries),
        file=_file_to_load(workspace, best),
        source=best.published.model,
        report=report if report.exists() else None,
    )


def _file_to_load(workspace: Workspace, run: FinishedRun) -> Path | None:
    if imported := run.info.settings["model"].get("path"):
        return workspace.root / str(imported)
    with suppress(FormatError, LookupError):
        return newest(run.published.exports / str(read_listing(run.folders.exports)["files"][0]["file"]))
    return None


def _import(name: str, path: Path) -> Item | None:
    """None if it is not a model."""
    try:
        metadata = open_model_file(path).metadata
    except AmpfitError:
        return None
    gear = stated_gear(metadata).model_dump(exclude_none=True)
    return Item(name, "import", _date(path), gear, esr=stated_esr(metadata), file=path, source=path)


def _identify(workspace: Workspace, params: Params, name: str, wanted: Kind | None) -> tuple[Kind, str]:
    """What the name stands for, and its listing. What was taken out of params.yaml by hand still counts."""
    listed: dict[Kind, Mapping[str, str]] = {
        "capture": {each: entry.listing for each, entry in params.data.items()},
        "import": dict.fromkeys(imported_files(workspace), DEVICE),
        "model": {each: listing for listing, models in params.recipes.items() for each in models},
    }
    kinds = [kind for kind in listed if wanted in (None, kind)]
    for kind in kinds:
        if name in listed[kind]:
            return kind, listed[kind][name]
    for kind in kinds:
        if kind != "import" and name == make_name(name, kind) and moving.has_files(workspace, kind, name):
            return kind, DEVICE
    known = ", ".join(each for kind in kinds for each in listed[kind])
    raise ConfigError(
        f"There is no {wanted or 'capture or model'} called '{name}'. There are: {known or 'none'}."
    )


def _refuse_if_taken(workspace: Workspace, params: Params, kind: Kind, name: str, but: str = "") -> None:
    models = [each for listed in params.recipes.values() for each in listed]
    for other in models if kind == "model" else [*params.data, *imported_files(workspace)]:
        if other.casefold() == name.casefold() and other != but:
            raise ConfigError(f"The name '{other}' is in use. Choose another, or rename that one first.")


def _called(job: Move) -> str:
    return Path(job.name).stem if job.kind == "import" else job.name


def _date(path: Path) -> str:
    """As 2025-03-14T09:30:00, in local time. Empty if the file is not there."""
    with suppress(OSError):
        return datetime.fromtimestamp(path.stat().st_mtime).isoformat(timespec="seconds")
    return ""
