"""Lays down a new workspace."""

import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from ampfit.errors import ConfigError
from ampfit.files import is_litter, move, written_aside
from ampfit.folders import TEMPLATE, shown
from ampfit.progress import OnProgress, Progress, ignore
from ampfit.workspace.dvc import allow_without_git
from ampfit.workspace.fingerprints import files_under
from ampfit.workspace.layout import OUTPUT_FOLDERS, Workspace, is_workspace
from ampfit.workspace.lock import exclusive

EMPTY_PARAMS = Path(__file__).with_name("empty_params.yaml")
SONG_PARAMS = Path(__file__).with_name("song_params.yaml")
GRAPH = (".dvcignore", "conf", "pipeline", "dvc.yaml")
_OTHER_CONTENTS = ("notebooks", ".dvc/config", ".dvc/.gitignore", ".gitignore", "params.yaml")
_NOT_THE_USERS = (".ampfit", ".dvc", ".venv")


def create_workspace(
    folder: Path, with_examples: bool, of_songs: bool = False, on_progress: OnProgress = ignore
) -> Workspace:
    """The examples are of devices, or else `of_songs`. Files that are already there are never replaced."""
    root = folder.resolve()
    if is_workspace(root):
        raise ConfigError(f"{root} is already a workspace. Run `dvc repro` in it, or choose another folder.")
    contents = check_room(root, with_examples, of_songs)
    with exclusive(root, on_progress):
        if is_workspace(root):  # another command made it meanwhile
            return Workspace.at(root)
        has_others = _has_other_things(root, contents)
        # dvc.yaml comes last. Until then the folder is no workspace, and a second try finishes the job.
        graph = contents.pop("dvc.yaml")
        for name, content in contents.items():
            with written_aside(root / name) as aside:
                aside.write_bytes(content)
        if not (root / ".git").exists() and (has_others or root == Path.home().resolve()):
            message = f"{shown(root)} holds other things, so it is not made a git repository."
            on_progress(Progress("", f"{message} Only `dvc exp run` needs one.", is_warning=True))
        elif not (root / ".git").exists() and shutil.which("git"):
            _start_git(root, list(contents), graph)
        allow_without_git(root)
        with written_aside(root / "dvc.yaml") as aside:
            aside.write_bytes(graph)
    return Workspace.at(root)


def open_or_create(folder: Path, on_progress: OnProgress) -> Workspace:
    return (
        Workspace.at(folder)
        if is_workspace(folder)
        else create_workspace(folder, False, on_progress=on_progress)
    )


def check_room(root: Path, with_examples: bool, of_songs: bool = False) -> dict[str, bytes]:
    """The files of a new workspace in `root`, if they would replace nothing."""
    if root.exists() and not root.is_dir():
        raise ConfigError(f"{root} is a file. Choose a folder for the workspace.")
    for name in OUTPUT_FOLDERS:
        if (root / name).is_file() or not all(map(is_litter, (root / name).glob("*"))):
            raise ConfigError(
                f"{root / name} is where a workspace writes its results. Choose another folder."
            )
    contents = {name: (TEMPLATE / name).read_bytes() for name in template_files(*_OTHER_CONTENTS, *GRAPH)}
    contents[".gitignore"] = _without_existing_folders(contents[".gitignore"], root)
    if root == Path.home().resolve():
        del contents[".gitignore"]  # there, it is often the list for all of the user's repositories
    versions = [EMPTY_PARAMS.read_bytes(), _example_params(), SONG_PARAMS.read_bytes()]
    contents["params.yaml"] = versions[1 + of_songs if with_examples else 0]
    for name, content in contents.items():
        if (root / name).exists() and (existing := (root / name).read_bytes()) != content:
            if name.endswith("ignore"):
                contents[name] = existing if content in existing else existing + b"\n" + content
            elif existing not in versions:
                raise ConfigError(f"{root / name} is in the way of a new workspace. Choose another folder.")
    return contents


def template_files(*names: str) -> Iterator[str]:
    for name in names:
        path = TEMPLATE / name
        for file in sorted(path.rglob("*.*")) if path.is_dir() else [path]:
            relative = file.relative_to(TEMPLATE)
            is_cache = {"__pycache__", ".ipynb_checkpoints"} & set(relative.parts)
            if file.is_file() and not (is_cache or is_litter(file)):
                yield relative.as_posix()


def _has_other_things(root: Path, contents: Mapping[str, bytes]) -> bool:
    """Besides what an earlier try left."""
    ours = {root / name for name in contents}
    found = (file for path in root.iterdir() if path.name not in _NOT_THE_USERS for file in files_under(path))
    return any(file not in ours and file.name not in _NOT_THE_USERS for file in found)


def _without_existing_folders(ignored: bytes, root: Path) -> bytes:
    """A folder such as recordings/ that is there already may be in git, or meant to be. Answers never are."""

    def is_the_users(line: bytes) -> bool:
        name = line.decode().strip()
        return (
            name.startswith("/")
            and not name.startswith(("/.", "/listening"))
            and any((root / name.strip("/")).glob("*"))
        )

    return b"".join(line for line in ignored.splitlines(keepends=True) if not is_the_users(line))


def _example_params() -> bytes:
    """A checkout's params.yaml may have gained its user's captures, so the committed one is preferred."""
    if (TEMPLATE / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            return subprocess.run(
                ["git", "show", "HEAD:params.yaml"], cwd=TEMPLATE, capture_output=True, check=True
            ).stdout
    return (TEMPLATE / "params.yaml").read_bytes()


def _start_git(root: Path, files: list[str], graph: bytes) -> None:
    """`dvc exp run` needs a commit to start from. It is made aside, so Ctrl-C leaves no half of .git."""
    aside = root / ".ampfit" / "first"
    shutil.rmtree(aside, ignore_errors=True)
    for name in files:
        (aside / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(root / name, aside / name)
    (aside / "dvc.yaml").write_bytes(graph)
    if _git(aside, "init") and _git(aside, "add", "--force", "--all"):
        for key, value in (("user.name", "ampfit"), ("user.email", "ampfit@localhost")):
            if not _git(aside, "config", key):
                _git(aside, "config", key, value)
        _git(aside, "commit", "--no-gpg-sign", "--message", "Start an ampfit workspace")
        move(aside / ".git", root / ".git")
    shutil.rmtree(aside, ignore_errors=True)


def _git(root: Path, *arguments: str) -> bool:
    return subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=False).returncode == 0
