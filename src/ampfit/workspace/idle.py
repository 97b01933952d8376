"""Stamps by which `configure` and `summary`, which always run, skip their work if nothing has changed.

Importing Hydra, NumPy and MLflow takes longer than all the rest of an idle `dvc repro`.
"""

import glob
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from ampfit.files import files_below
from ampfit.folders import EVERY_FILE, PACKAGE
from ampfit.tracking.database import store_stamp
from ampfit.workspace.fingerprints import file_digest, files_under, stamp, value_fingerprint
from ampfit.workspace.layout import OUTPUT_FOLDERS, Workspace

_READS_ELSEWHERE = re.compile(rb"oc\.env|searchpath|\$\{now")  # then files alone do not decide the plans


def settings_stamp(workspace: Workspace) -> str:
    """A hash of all that `configure` reads except the data. Empty if settings need more than files."""
    files = [workspace.params, *filter(Path.is_file, files_under(workspace.conf))]
    if any(_READS_ELSEWHERE.search(file.read_bytes()) for file in files):
        return ""
    return stamp([*files, PACKAGE, workspace.home / "listening" / "results.json"])


def data_stamp(workspace: Workspace, places: Iterable[str]) -> str:
    """A hash of the files in these places, and of the plans and ingest records that DVC may replace."""
    built = (*files_under(workspace.built("config")), *sorted(workspace.built("ingest").glob("*.json")))
    digests = [(file.parts[-3:], file_digest(file)) for file in built]
    return value_fingerprint([stamp(files_at(workspace, places)), digests])


def summary_stamp(workspace: Workspace) -> str:
    """A hash of all that the summary shows. Empty if MLflow's store is on a server, and so unknown."""
    if not (store := store_stamp(workspace.home)):
        return ""
    built = map(workspace.built, ("runs", "reports", "survey", "split"))
    published = (workspace.root / folder for folder in OUTPUT_FOLDERS if folder != "build")
    others = workspace.home / "listening", workspace.private("replaced.json"), PACKAGE
    how_shown = ascii(str(Path.cwd())), shutil.get_terminal_size().columns
    return value_fingerprint([stamp([*built, *published, *others]), workspace.configured(), store, how_shown])


def refused_recordings(workspace: Workspace) -> list[str]:
    """What the ingest stages said of recordings that they could not use."""
    records = (workspace.built("ingest", f"{name}.json") for name in dict(workspace.configured()))
    return [
        why
        for record in records
        if record.exists() and (why := json.loads(record.read_bytes())["audio"]["refusal"])
    ]


def files_at(workspace: Workspace, places: Iterable[str]) -> Iterator[Path]:
    """All that these files, folders and globs may stand for."""
    for place in map(os.path.expanduser, places):
        path = workspace.home / place.removesuffix(EVERY_FILE)
        found = [path] if path.exists() else glob.glob(place, root_dir=workspace.home, recursive=True)  # noqa: PTH207
        for each in sorted(workspace.home / name for name in found):
            is_flat = each.is_dir() and not place.endswith(EVERY_FILE)
            yield from sorted(filter(Path.is_file, each.iterdir())) if is_flat else files_below(each)
