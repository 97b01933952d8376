"""Models and audio that the graph replaces go to earlier/, where they stay playable.

DVC deletes a model before its stage runs, or restores another from its cache without running anything. So a
copy of each model waits in .ampfit/last/, and moves to earlier/ once the model is seen to have been replaced.
"""

import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

from ampfit.errors import AmpfitError
from ampfit.tasks.task import RunFolders
from ampfit.workspace.fingerprints import file_fingerprint, files_under, read_note, stamp, write_note
from ampfit.workspace.layout import Workspace, shown
from ampfit.workspace.outputs import Outputs, copy_file, new_folder
from ampfit.workspace.records import current_data_hash, is_scored, stored_info


def update(workspace: Workspace, outputs: Outputs) -> Iterator[str]:
    """Bring the copies up to date. Yields a sentence for each model that has gone to earlier/."""
    replaced = replaced_data(workspace)
    trained = (*workspace.built("train").glob("*/*/"), *workspace.private("last").glob("*/*/"))
    for capture, model in sorted({path.parts[-2:] for path in trained}):
        live, last = (
            workspace.run_folders(capture, model),
            RunFolders.inside(_last(workspace, capture, model)),
        )
        if not _weights(live) or outputs.is_edited(live.model):
            continue
        if info := stored_info(live):
            yield from _copy(workspace, capture, model)
        elif _weights(last) == _weights(live):  # build/ has been deleted
            info = stored_info(last)
        if info.get("data_hash") in replaced.get(capture, ()):
            yield from _retire(workspace, capture, model)
            yield from outputs.rescue([live.model, live.results, live.exports])
            for folder in astuple(live):
                shutil.rmtree(folder, ignore_errors=True)
            workspace.built("metrics", capture, f"{model}.json").unlink(missing_ok=True)
            for name in ("index.html", "metrics.json"):
                (workspace.reports(capture) / name).unlink(missing_ok=True)


def make_way(workspace: Workspace, capture: str, model: str, key: str) -> Iterator[str]:
    """Before training, so that the model being replaced is in plain view even if the training fails."""
    if stored_info(RunFolders.inside(_last(workspace, capture, model))).get("key", key) != key:
        yield from _retire(workspace, capture, model)


def note_other_recordings(workspace: Workspace, capture: str) -> None:
    """Whatever the capture's runs were trained on so far is of another device."""
    folders = [
        *workspace.sweeps.glob(f"*/{capture}/*/"),
        *(workspace.earlier / capture).glob("*/"),
        *workspace.private("last", capture).glob("*/"),
    ]
    hashes = {stored_info(RunFolders.inside(folder)).get("data_hash") for folder in folders}
    note = read_note(workspace.private("replaced.json"))
    note[capture] = sorted(
        filter(None, {*note.get(capture, ()), *hashes, current_data_hash(workspace, capture)})
    )
    write_note(workspace.private("replaced.json"), note)


def replaced_data(workspace: Workspace) -> dict[str, set[str]]:
    """For each capture, the data hashes of recordings that others have replaced."""
    note: dict[str, Any] = read_note(workspace.home / ".ampfit" / "replaced.json")
    return {name: set(hashes) - {current_data_hash(workspace, name)} for name, hashes in note.items()}


def new_capture_folder(workspace: Workspace, capture: str) -> Path:
    """A place for the audio and the settings of a capture that is being replaced. It gets the report."""
    folder = new_folder(workspace.earlier / capture, f"{time.strftime('%Y-%m-%d')}_capture")
    if (report := workspace.reports(capture) / "index.html").is_file():
        copy_file(report, folder / "report.html")
    return folder


def held_data(workspace: Workspace, capture: str) -> Path:
    """While a capture's recordings are away, its ingested audio is linked here, out of DVC's reach."""
    return workspace.home / ".ampfit" / "held" / capture


def _last(workspace: Workspace, capture: str, model: str) -> Path:
    return workspace.private("last", capture, model)


def _weights(folders: RunFolders) -> str:
    """Empty if the model is not whole."""
    with suppress(AmpfitError):
        return "".join(
            file_fingerprint(folders.model / name) for name in ("model.json", "weights.safetensors")
        )
    return ""


def _copy(workspace: Workspace, capture: str, model: str) -> Iterator[str]:
    live, last = workspace.run_folders(capture, model), _last(workspace, capture, model)
    # Until a new model is scored, the results and exports are still those of the one before.
    names = ("model", "training", "results", "exports") if is_scored(live) else ("model", "training")
    now = stamp(getattr(live, name) for name in names)
    if read_note(last / ".copied.json").get("stamp") == now:
        return
    if _weights(RunFolders.inside(last)) not in ("", _weights(live)):
        yield from _retire(workspace, capture, model)
    for name in names:
        for file in files_under(getattr(live, name)):
            target = last / name / file.relative_to(getattr(live, name))
            copy_file(file, target, link=name == "results" and file.suffix == ".wav")
        sources = {file.name for file in files_under(getattr(live, name))}
        for stale in (file for file in files_under(last / name) if sources and file.name not in sources):
            stale.unlink()
    write_note(last / ".copied.json", {"stamp": stamp(getattr(live, name) for name in names)})


def _retire(workspace: Workspace, capture: str, model: str) -> Iterator[str]:
    last, shelf = _last(workspace, capture, model), workspace.earlier / capture
    if not (weights := _weights(RunFolders.inside(last))):
        return
    twins = (
        folder for folder in shelf.glob(f"*_{model}*/") if _weights(RunFolders.inside(folder)) == weights
    )
    folder = next(twins, None) or new_folder(shelf, f"{time.strftime('%Y-%m-%d')}_{model}")
    (last / ".copied.json").unlink(missing_ok=True)
    for file in files_under(last):
        if not (target := folder / file.relative_to(last)).exists():
            copy_file(file, target, link=True)
    shutil.rmtree(last)
    yield f"The earlier {capture}/{model} is kept, with its exports, in {shown(folder)}"
