"""The first stage, which runs every time: resolve the plans if anything has changed, and make all safe."""

import os
import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

from ampfit.capture.pairing import find_takes
from ampfit.errors import AudioError
from ampfit.files import files_below
from ampfit.tasks.task import EVERY_FILE
from ampfit.workspace.fingerprints import (
    file_digest,
    files_under,
    read_note,
    signature,
    stamp,
    value_fingerprint,
    write_note,
)
from ampfit.workspace.layout import PACKAGE, Workspace
from ampfit.workspace.stages import settle

_READS_ELSEWHERE = re.compile(rb"oc\.env|searchpath|\$\{now")  # then files alone do not decide the plans


def run(workspace: Workspace) -> None:
    """Importing Hydra and composing every run takes longer than all the rest of an idle `dvc repro`."""
    path = workspace.private("configured.json")
    note, settings = read_note(path), _settings_stamp(workspace)
    settle(workspace, share_audio=True)  # by the plans so far, since a capture may be about to be replaced
    if not settings or note.get("stamps") != [settings, *_stamps(workspace, note.get("places", ()))]:
        from ampfit.workspace.resolving import resolve

        began, note = time.time_ns(), asdict(resolve(workspace))
        # A recording that was still being written must be looked at again.
        is_steady = all(signature(file)[-1:] < [began] for file in _inputs(workspace, note["places"]))
        write_note(path, note | {"stamps": is_steady and [settings, *_stamps(workspace, note["places"])]})
        settle(workspace)
    # `ampfit fit` speaks of its own capture and models.
    for remark in () if os.environ.get("AMPFIT_TYPED_IN") else note["remarks"]:
        print(remark)


def _settings_stamp(workspace: Workspace) -> str:
    files = [
        workspace.params,
        workspace.root / "dvc.yaml",
        *filter(Path.is_file, files_under(workspace.conf)),
    ]
    if any(_READS_ELSEWHERE.search(file.read_bytes()) for file in files):
        return ""
    return stamp([*files, PACKAGE, workspace.home / "listening" / "results.json"])


def _stamps(workspace: Workspace, places: Iterable[str]) -> list[str]:
    """Of the files that the plans name, and of the plans themselves, which DVC may have checked out anew."""
    plans = [(file.parts[-3:], file_digest(file)) for file in files_under(workspace.built("config"))]
    return [stamp(_inputs(workspace, places)), value_fingerprint(plans)]


def _inputs(workspace: Workspace, places: Iterable[str]) -> Iterator[Path]:
    for place in places:
        if place.endswith(EVERY_FILE):
            yield from files_below(workspace.home / os.path.expanduser(place.removesuffix(EVERY_FILE)))  # noqa: PTH111
            continue
        try:
            yield from find_takes(place, workspace.home)
        except AudioError:  # missing, or a model's folder
            yield from (workspace.home / place).glob("*.*")
