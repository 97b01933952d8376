"""Model files that a recipe reads. They are copied into imports/, where no stage can replace them."""

import json
import shutil
from collections.abc import Sequence
from itertools import filterfalse
from pathlib import Path

from ampfit.config.overrides import PATH_KEYS, as_typed, parse_override
from ampfit.files import is_litter, written_aside
from ampfit.songs.datasets.settings import SHIPPED
from ampfit.workspace.fingerprints import file_fingerprint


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
            copy = f"imports/{file_fingerprint(source)[:8]}/{source.resolve().name}"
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


def _is_ours(file: Path) -> bool:
    return file.with_name("weights.safetensors").exists()
