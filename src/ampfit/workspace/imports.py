"""Model files that are on the shelf, or that a recipe reads. They lie in imports/, where no stage reaches."""

import json
import shutil
from collections.abc import Sequence
from itertools import filterfalse
from pathlib import Path

from ampfit.config.overrides import PATH_KEYS, as_typed, parse_override
from ampfit.config.yaml_text import read_text
from ampfit.errors import ConfigError
from ampfit.files import is_litter, is_system_file, written_aside
from ampfit.folders import shown
from ampfit.songs.datasets.settings import SHIPPED
from ampfit.workspace.fingerprints import file_fingerprint
from ampfit.workspace.layout import Workspace

IMPORTS = "imports"


def with_imported_paths(overrides: Sequence[str], *typed_in: Path) -> tuple[list[str], dict[str, Path]]:
    """The overrides, naming copies in the workspace, and the file that each copy is to be made from.

    A path counts from the first of the folders `typed_in` that has it.
    """
    rewritten, copies = [], {}
    for override in overrides:
        key, _, value = override.partition("=")
        if key in PATH_KEYS and value not in ("", "null", SHIPPED):
            source = typed_in[0] / value
            if not source.exists():
                places = [folder / str(parse_override(as_typed(override)).value()) for folder in typed_in]
                source = next(filter(Path.exists, places), places[0])
            source = (
                source.parent
                if source.name in ("model.json", "weights.safetensors") and _is_ours(source)
                else source
            )
            copy = f"{IMPORTS}/{file_fingerprint(source)[:8]}/{source.resolve().name}"
            copies[copy] = source
            override = f"{key}={json.dumps(copy, ensure_ascii=False)}"
        rewritten.append(override)
    return rewritten, copies


def copy_in(copies: dict[str, Path], root: Path) -> None:
    for copy, source in copies.items():
        files = filterfalse(is_litter, source.iterdir()) if source.is_dir() else [source]
        for file in filter(Path.is_file, files):
            with written_aside(root / copy / file.relative_to(source)) as aside:
                shutil.copyfile(file, aside)


def imported_files(workspace: Workspace) -> dict[str, Path]:
    """By name, oldest first. Recipes put their files here too, and two of those may have the same name."""
    folder, found = workspace.root / IMPORTS, {}
    files = [path for path in (*folder.glob("*"), *folder.glob("*/*")) if path.is_file()]
    for path in sorted(files, key=lambda path: path.stat().st_mtime_ns):
        if not is_system_file(path) and not _is_ours(path):
            found[f"{path.stem}-{path.parent.name}" if path.stem in found else path.stem] = path
    return found


def unused_import(workspace: Workspace, name: str) -> Path:
    """Its file, which may move if no recipe reads it."""
    file = imported_files(workspace)[name]
    if file.relative_to(workspace.root).as_posix() in read_text(workspace.params):
        raise ConfigError(
            f"params.yaml reads {shown(file)}. Remove the model or the capture that does, first."
        )
    return file


def _is_ours(file: Path) -> bool:
    return file.with_name("weights.safetensors").exists()
