"""The files in the graph's output folders: saving those that are the user's, and storing audio only once.

DVC empties a stage's folders before it runs the stage, so this is done first. A file is ampfit's own if a
stage was seen to write it, or if dvc.lock lists it. Anything else goes to kept/.
"""

import json
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import count
from pathlib import Path

from ampfit.files import move, write_text, written_aside
from ampfit.workspace.fingerprints import file_digest, files_under, read_note, signature, write_note
from ampfit.workspace.layout import Workspace, shown

_SHARED_SUFFIXES = (".npy", ".wav")


def new_folder(parent: Path, name: str) -> Path:
    """A folder that git ignores, under the first free name. `parent` may hold the user's own files."""
    names = (name if number == 1 else f"{name}_{number}" for number in count(1))
    folder = next(parent / candidate for candidate in names if not (parent / candidate).exists())
    write_text(folder / ".gitignore", "*\n")
    return folder


def new_kept_folder(workspace: Workspace) -> Path:
    return new_folder(workspace.home / "kept", time.strftime("%Y-%m-%d_%H%M%S"))


def copy_file(source: Path, target: Path, link: bool = False) -> None:
    """`link` makes a hard link where the disk allows it, for files that nobody edits."""
    if link and target.exists() and target.samefile(source):
        return  # linking again would change the signature of every name that the file has
    with written_aside(target) as aside:
        if not (link and _linked(source, aside)):
            shutil.copyfile(source, aside)


def _linked(source: Path, target: Path) -> bool:
    try:
        os.link(source, target)
    except OSError:
        return False
    return True


class Outputs:
    """The note holds each file's last signature, the MD5 that ampfit gave it, and where an edit is kept."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._path = workspace, workspace.private("outputs.json")
        self._note = read_note(self._path)
        self._changed = False

    def save(self) -> None:
        if self._changed:
            write_note(self._path, self._note)
            self._changed = False

    def is_edited(self, folder: Path) -> bool:
        return any(self._note.get(self._name(file), {}).get("kept") for file in files_under(folder))

    @contextmanager
    def writing(self, folders: Iterable[Path]) -> Iterator[None]:
        """What appears in these folders meanwhile is ampfit's own, even if the stage is then stopped."""
        folders = list(folders)
        before = {file: signature(file) for folder in folders for file in files_under(folder)}
        try:
            yield
        finally:
            for file in (file for folder in folders for file in files_under(folder)):
                if before.get(file) != signature(file):
                    self._remember(file, file_digest(file, "md5"))
            self.save()

    def rescue(self, folders: Iterable[Path]) -> list[str]:
        """Put what the user added or edited into kept/. Returns a sentence for each file."""
        said = []
        for folder in folders:
            for file in files_under(folder):
                if not _is_cut_off(file) and not self._is_accounted_for(file, folder):
                    said.append(self._keep(file, folder))
        self.save()
        return said

    def share_with_cache(self, folders: Iterable[Path]) -> None:
        """Make each audio file a read-only hard link into DVC's cache, as `cache.type hardlink` would.

        That setting cannot be made for some outputs alone, and it would make exports and sheets read-only.
        """
        for file in (file for folder in folders for file in files_under(folder)):
            entry = self._note.get(self._name(file), {})
            is_done = entry.get("shared") and entry["signature"] == signature(file)
            if is_done or entry.get("kept") or file.suffix not in _SHARED_SUFFIXES:
                continue
            with suppress(OSError):  # the file is in use, or the disk has no hard links
                md5 = entry["md5"] if entry.get("signature") == signature(file) else file_digest(file, "md5")
                self._forget_if_damaged(file, md5)
                cached, aside = self._cached(md5), file.with_name(f".link.part{file.suffix}")
                aside.unlink(missing_ok=True)
                if cached.exists() and not cached.samefile(file) and _linked(cached, aside):
                    move(aside, file)
                self._remember(file, md5, shared=cached.exists())
        self.save()

    def _forget_if_damaged(self, file: Path, md5: str) -> None:
        """Damage to a linked file is damage to the cache, from which DVC must not restore it."""
        own = self._note.get(self._name(file), {}).get("md5")
        if own and own != md5 and self._cached(own).exists() and self._cached(own).samefile(file):
            self._cached(own).unlink()

    def _is_accounted_for(self, file: Path, folder: Path) -> bool:
        entry = self._note.get(self._name(file), {})
        if entry.get("signature") == signature(file):
            return not entry.get("kept") or (self._workspace.home / entry["kept"]).exists()
        if not file.is_file():
            return False
        md5 = file_digest(file, "md5")
        self._forget_if_damaged(file, md5)
        if entry.get("md5") == md5 or self._is_dvcs(file, folder, md5):
            self._remember(file, md5)
            return True
        kept = self._workspace.home / entry.get("kept", "")
        if kept.is_file() and file_digest(kept, "md5") == md5:
            self._remember(file, entry["md5"], kept=entry["kept"])
            return True
        return False

    def _is_dvcs(self, file: Path, folder: Path, md5: str) -> bool:
        is_unknown = self._name(file) not in self._note
        if is_unknown and self._name(file) == "survey/package.zip":  # which DVC ignores
            return True
        if listed := self._listing(folder):
            return listed.get(file) == md5
        return is_unknown and self._cached(md5).exists()

    def _keep(self, file: Path, folder: Path) -> str:
        name, listed = file.relative_to(self._workspace.root), self._listing(folder)
        target = self._kept_folder / name
        own = listed.get(file) or self._note.get(self._name(file), {}).get("md5", "")
        if not own and (listed or not file.is_file()):
            # Left in place, it would make DVC run the stage again.
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(file, target)
            return f"Moved your {shown(file)} to {shown(target)}, because DVC empties that folder."
        copy_file(file, target)
        if name.parts[0] == "models" and own and self._cached(own).is_file():
            copy_file(self._cached(own), file)
            self._remember(file, own)
            return (
                f"{shown(file)} was edited or damaged, and is restored. What it held is in {shown(target)}."
            )
        self._remember(file, own, kept=target.relative_to(self._workspace.home).as_posix())
        return f"Copied your {shown(file)} to {shown(target)}, because DVC will replace it."

    def _remember(self, file: Path, md5: str, **more: object) -> None:
        self._note[self._name(file)] = {"signature": signature(file), "md5": md5, **more}
        self._changed = True

    def _name(self, file: Path) -> str:
        return ascii(file.relative_to(self._workspace.root).as_posix())[1:-1]

    @cached_property
    def _kept_folder(self) -> Path:
        return new_kept_folder(self._workspace)

    def _listing(self, folder: Path) -> dict[Path, str]:
        """The files that DVC last saw in an output folder, with their MD5s. Empty if that is not known."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            entries = json.loads(self._cached(self._locked[folder]).read_bytes())
            return {folder / entry["relpath"]: entry["md5"] for entry in entries}
        return {}

    @cached_property
    def _locked(self) -> dict[Path, str]:
        import yaml

        root, loader = self._workspace.root, getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        with suppress(OSError, yaml.YAMLError, KeyError, TypeError, AttributeError):
            stages = yaml.load((root / "dvc.lock").read_bytes(), loader)["stages"].values()
            return {root / out["path"]: out["md5"] for stage in stages for out in stage.get("outs", ())}
        return {}

    def _cached(self, md5: str) -> Path:
        return self._cache / "files" / "md5" / md5[:2] / md5[2:]

    @cached_property
    def _cache(self) -> Path:
        from dvc.config import Config

        settings = Config(str(self._workspace.root / ".dvc"), validate=False)
        return Path(settings.get("cache", {}).get("dir") or self._workspace.root / ".dvc" / "cache")


def _is_cut_off(file: Path) -> bool:
    """Left by a write that never finished."""
    return file.name.startswith(".") and ".part" in file.suffixes
