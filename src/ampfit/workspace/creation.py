"""Lays down a new workspace."""

import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from ampfit.errors import ConfigError
from ampfit.files import written_aside
from ampfit.workspace.graph import allow_without_git
from ampfit.workspace.layout import OUTPUT_FOLDERS, Workspace, is_workspace

PACKAGE = Path(__file__).parents[1]
# A wheel carries the template; in a checkout, the checkout is the template.
TEMPLATE = PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parents[1]
EMPTY_PARAMS = Path(__file__).with_name("empty_params.yaml")
# dvc.yaml comes last: until it is there, the folder is not a workspace, and a second try finishes the job.
CONTENTS = (
    "conf",
    "pipeline",
    "notebooks",
    ".dvc/config",
    ".dvc/.gitignore",
    ".dvcignore",
    ".gitignore",
    "params.yaml",
    "dvc.yaml",
)


def create_workspace(folder: Path, with_examples: bool) -> Workspace:
    """Files that are already in the folder are never replaced."""
    root = folder.resolve()
    if is_workspace(root):
        raise ConfigError(f"{root} is already a workspace. Run `dvc repro` in it, or choose another folder.")
    if root.exists() and not root.is_dir():
        raise ConfigError(f"{root} is a file. Choose a folder for the workspace.")
    contents = {name: (TEMPLATE / name).read_bytes() for name in _template_files()}
    contents["params.yaml"] = _example_params() if with_examples else EMPTY_PARAMS.read_bytes()
    for name in OUTPUT_FOLDERS:
        if (root / name).is_file() or any((root / name).glob("*")):
            raise ConfigError(
                f"{root / name} is where a workspace writes its results. Choose another folder."
            )
    for name, content in contents.items():
        if (root / name).exists() and (existing := (root / name).read_bytes()) != content:
            if not name.endswith("ignore"):
                raise ConfigError(f"{root / name} is in the way of a new workspace. Choose another folder.")
            contents[name] = existing if content in existing else existing + b"\n" + content
    for name, content in contents.items():
        with written_aside(root / name) as aside:
            aside.write_bytes(content)
    _start_git(root, list(contents))
    allow_without_git(root)
    return Workspace.at(root)


def open_or_create(folder: Path) -> Workspace:
    return Workspace.at(folder) if is_workspace(folder) else create_workspace(folder, with_examples=False)


def _example_params() -> bytes:
    """A checkout's params.yaml may have gained its user's captures, so the committed one is preferred."""
    if (TEMPLATE / ".git").exists() and shutil.which("git"):
        committed = subprocess.run(
            ["git", "show", "HEAD:params.yaml"], cwd=TEMPLATE, capture_output=True, check=False
        )
        if committed.returncode == 0:
            return committed.stdout
    return (TEMPLATE / "params.yaml").read_bytes()


def _template_files() -> Iterator[str]:
    for name in CONTENTS:
        path = TEMPLATE / name
        for file in sorted(path.rglob("*.*")) if path.is_dir() else [path]:
            if file.is_file() and not {"__pycache__", ".ipynb_checkpoints"} & set(
                file.relative_to(TEMPLATE).parts
            ):
                yield file.relative_to(TEMPLATE).as_posix()


def _start_git(root: Path, files: list[str]) -> None:
    """`dvc exp run` needs a commit to start from. A repository that is already there is left alone."""
    if (root / ".git").exists() or not shutil.which("git"):
        return

    def git(*arguments: str) -> bool:
        return subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=False).returncode == 0

    if git("init") and git("add", "--force", "--", *files):
        for key, value in (("user.name", "ampfit"), ("user.email", "ampfit@localhost")):
            if not git("config", key):
                git("config", key, value)
        git("commit", "--no-gpg-sign", "--message", "Start an ampfit workspace")
