"""Copies DVC's outputs from build/ into the folders that people use: models/, exports/ and the rest.

Only files that were published before and have not changed since are ever replaced or removed.
A model that a new one replaces goes to earlier/, where it stays playable.
"""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path

from ampfit.files import move, write_text, written_aside
from ampfit.folders import RunFolders, shown
from ampfit.listening.build.archive import refresh_zip
from ampfit.progress import OnProgress, Progress
from ampfit.workspace import records
from ampfit.workspace.fingerprints import KnownFiles, files_under, read_note, write_note
from ampfit.workspace.layout import Workspace


def publish(workspace: Workspace, on_progress: OnProgress, capture: str | None = None) -> None:
    """Publish every finished run, report and the survey, or only one capture's runs and report."""
    if workspace.is_temporary:
        return
    with publisher(workspace, on_progress) as published:
        cells = [cell for cell in workspace.configured() if capture in (None, cell[0])]
        for name, model in cells:
            published.run(name, model)
        for name in dict(cells):
            published.folder(workspace.built("reports", name), workspace.reports(name))
        if capture is None:
            published.survey()


@contextmanager
def publisher(workspace: Workspace, on_progress: OnProgress) -> Iterator["Publisher"]:
    path, known = workspace.private("published.json"), KnownFiles(workspace.private("fingerprints.json"))
    written = read_note(path)
    try:
        yield Publisher(workspace, written, known, on_progress)
    finally:
        known.save()
        if written != read_note(path):
            write_note(path, written)


class Publisher:
    """`written` has the fingerprint of each file as it was published, by its path in the workspace."""

    def __init__(
        self, workspace: Workspace, written: dict[str, str], known: KnownFiles, on_progress: OnProgress
    ) -> None:
        self._workspace, self._written, self._known = workspace, written, known
        self._on_progress = on_progress

    def run(self, capture: str, model: str) -> None:
        """Publish a trained model, and its results and exports once ready. Until then the old one stays."""
        built, shelf = self._workspace.run_folders(capture, model), self._workspace.published(capture, model)
        info = records.stored_info(built)
        if not records.is_trained(built) or info["data_hash"] != records.data_hash(self._workspace, capture):
            return
        if records.stored_run(shelf).get("weights") != records.stored_run(built)["weights"]:
            self.retire(capture, model)
        # A model's files work only together, so one that has been edited or damaged cannot stay.
        for file in files_under(built.model):
            if self._is_edited(target := shelf.model / file.name, file):
                kept = move_to_kept(self._workspace, target)
                self._say(f"{shown(target)} was edited or damaged, and is restored. Yours is {shown(kept)}")
        self.folder(built.model, shelf.model)
        self.folder(built.training, shelf.training)
        if records.is_scored(built):
            self.folder(built.results, shelf.results)
        if records.is_exported(built):
            self.folder(built.exports, shelf.exports)

    def survey(self) -> None:
        source, folder = self._workspace.built("survey"), self._workspace.root / "survey"
        if not source.exists():
            return
        archive = folder / "package.zip"
        current = {archive, *self.folder(source, folder)}
        for file in [file for file in files_under(folder) if file not in current]:
            self.withdraw(file)
        if archive.exists() and not self._is_ours(archive) and self._name(archive) in self._written:
            self._say(
                f"{shown(archive)} was edited. Yours is {shown(move_to_kept(self._workspace, archive))}"
            )
        refresh_zip(folder / "package", archive)
        if archive.exists():
            self.claim(archive)

    def folder(self, source: Path, folder: Path) -> list[Path]:
        """Publish the files in `source` into `folder`, and return their new paths."""
        files = (file for file in files_under(source) if not file.name.startswith("."))
        return [self._file(file, folder / file.relative_to(source)) for file in files]

    def _file(self, source: Path, target: Path) -> Path:
        fingerprint, edited = self._known.fingerprint(source), self._is_edited(target, source)
        if edited and self._written.get(self._name(target)) == fingerprint:
            return target  # the user's edit is of this very version
        place = _new_version(target) if edited else target
        if edited and self._is_edited(place, source):
            self._say(
                f"{shown(place)} was edited too. Yours is {shown(move_to_kept(self._workspace, place))}"
            )
        if not place.exists() or self._known.fingerprint(place) != fingerprint:
            copy_file(source, place)
            if edited:
                self._say(f"{shown(target)} has your changes, so it stays. The new one is {place.name}.")
        if not edited:
            self.withdraw(_new_version(target))
        self.claim(place)
        return place

    def retire(self, capture: str, model: str) -> None:
        """Move a published run to earlier/. What the user added or edited stays where it is."""
        shelf, parent = self._workspace.published(capture, model), self._workspace.earlier / capture
        if not (weights := records.weights_fingerprint(shelf)):
            return
        twins = (
            folder
            for folder in parent.glob(f"*_{model}*/")
            if records.weights_fingerprint(RunFolders.inside(folder)) == weights
        )
        kept = next(twins, None) or new_folder(parent, f"{time.strftime('%Y-%m-%d')}_{model}")
        files = [
            (file, kept / name / file.relative_to(folder))
            for name, folder in asdict(shelf).items()
            for file in files_under(folder)
            if name == "model" or self._name(file) in self._written
        ]
        for file, copy in files:
            if file.is_file() and not copy.exists():
                copy_file(file, copy)
        for file, _ in files:
            self.withdraw(file)
        self._say(f"The earlier {capture}/{model} is kept, with its exports, in {shown(kept)}")

    def withdraw(self, file: Path) -> None:
        """Delete a published file, unless the user has changed it."""
        if self._is_ours(file):
            file.unlink()
            del self._written[self._name(file)]
            with suppress(OSError):  # it holds other files
                file.parent.rmdir()

    def claim(self, file: Path) -> None:
        """Record the file as published, so that it may be replaced while it stays unchanged."""
        self._written[self._name(file)] = self._known.fingerprint(file)

    def _say(self, message: str) -> None:
        self._on_progress(Progress("", message))

    def _is_ours(self, file: Path) -> bool:
        fingerprint = self._written.get(self._name(file))
        return bool(fingerprint and file.is_file() and fingerprint == self._known.fingerprint(file))

    def _is_edited(self, target: Path, source: Path) -> bool:
        is_other = target.exists() and self._known.fingerprint(target) != self._known.fingerprint(source)
        return is_other and not self._is_ours(target)

    def _name(self, file: Path) -> str:
        return file.relative_to(self._workspace.root).as_posix()


def new_folder(parent: Path, name: str) -> Path:
    """A folder that git ignores, under the first free name."""
    names = (name if number == 1 else f"{name}_{number}" for number in count(1))
    folder = next(parent / candidate for candidate in names if not (parent / candidate).exists())
    write_text(folder / ".gitignore", "*\n")
    return folder


def newest(file: Path) -> Path:
    """A published file, or the newer one that lies beside it because the user has edited that."""
    return _new_version(file) if _new_version(file).exists() else file


def _new_version(file: Path) -> Path:
    return file.with_stem(f"{file.stem}.new")


def move_to_kept(workspace: Workspace, file: Path) -> Path:
    folder = new_folder(workspace.home / "kept", time.strftime("%Y-%m-%d_%H%M%S"))
    target = folder / file.relative_to(workspace.root)
    target.parent.mkdir(parents=True, exist_ok=True)
    return move(file, target)


def copy_file(source: Path, target: Path) -> None:
    """Its content alone: what DVC has cached is read-only."""
    with written_aside(target) as aside:
        shutil.copyfile(source, aside)
