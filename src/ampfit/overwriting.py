"""The guard of every command that writes: never over its own input, nor over a capture's recording."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ampfit.capture.knobs.names import wet_place
from ampfit.capture.knobs.takes import knob_places
from ampfit.capture.pairing import find_takes
from ampfit.config.project import Signals
from ampfit.config.yaml_text import read_text, read_yaml
from ampfit.errors import AmpfitError, ConfigError
from ampfit.files import files_below
from ampfit.folders import DEFAULT_WORKSPACE, shown

_TAKE_KEYS = ("dry", "wet")  # a file, a folder or a glob
_SONG_KEYS = ("slakh", "audio", "stems", "midi")  # a data set's folders
_FILE_KEYS = ("settings", "path", "sample", "warm_start", "soundfont", "separator", "weights", *_SONG_KEYS)
_MODEL_FILES = ("model.json", "weights.safetensors")
_ONLY_COPIES = ("imports", "build/ingest", "earlier", "kept")  # their originals may be long gone
_NAMED = re.compile(
    rf"""\b({"|".join(_TAKE_KEYS + _FILE_KEYS)})["']? *[:=] *(?:'([^'\n]*)'|"([^"\n]*)"|([^,}}\]#\n]*))"""
)


def refuse_overwriting(
    targets: Iterable[Path], inputs: Iterable[Path | None], workspace: Path | None = None
) -> None:
    """An input may be a model's folder. Links and hard links count as the file itself."""
    existing = {identity: path for path in targets if (identity := _identity(path))}
    if not existing:
        return
    sources = [file for path in inputs if path for file in _with_model_files(path)]
    for file in sources:
        if target := existing.get(_identity(file) or ()):
            raise ConfigError(f"{target}: this is also an input, which would be lost. Write somewhere else.")
    for params in _params_near([*existing.values(), *sources, workspace or Path()]):
        for file in _files_of(params):
            if target := existing.get(_identity(file) or ()):
                raise ConfigError(
                    f"{target}: this is a recording or another source of {shown(params)}, and would be lost. "
                    "Write somewhere else, or move it away first."
                )


def _identity(path: Path) -> tuple[object, ...] | None:
    """Device and inode. A broken link counts as itself, and without inodes the real path is used."""
    for status_of in (os.stat, os.lstat):
        with suppress(OSError, ValueError):
            status = status_of(path)
            return status.st_dev, status.st_ino or os.path.normcase(os.path.realpath(path))
    return None


def _with_model_files(path: Path) -> list[Path]:
    folder = path.parent if path.name in _MODEL_FILES else path
    return [path, *(folder / name for name in _MODEL_FILES)]


def _params_near(paths: list[Path]) -> list[Path]:
    """The params.yaml of each workspace that holds one of `paths`, lies beside it, or is in this folder."""
    places = [Path.cwd(), *(path.absolute() for path in paths), *map(Path, map(os.path.realpath, paths))]
    around = {folder for place in places for folder in (place, *place.parents)}
    folders = around | {folder / DEFAULT_WORKSPACE for folder in around}
    with suppress(OSError):
        folders.update(Path.cwd().iterdir())
    files = (folder / "params.yaml" for folder in folders)
    return sorted({file.parent.resolve() / file.name for file in files if os.path.isfile(file)})  # noqa: PTH113


def _files_of(params: Path) -> Iterator[Path]:
    root, named = params.parent, _named_in(params)
    for key, typed in named:
        yield from _with_model_files(root / os.path.expanduser(typed))  # noqa: PTH111
        places = [typed, wet_place(typed, root)] if key in _TAKE_KEYS else []
        for place in knob_places(Signals(settings=typed), root) if key == "settings" else set(places):
            with suppress(AmpfitError, ValueError):
                yield from find_takes(place, root)
        if key in _SONG_KEYS:
            with suppress(OSError, ValueError):
                yield from files_below(root / os.path.expanduser(typed))  # noqa: PTH111
    if (root / "pipeline").is_dir():
        for folder in _ONLY_COPIES:
            yield from (root / folder).rglob("*")


def _named_in(params: Path) -> set[tuple[str, str]]:
    """The paths in params.yaml. It is not validated, so that even a broken one guards its recordings."""
    with suppress(ConfigError):
        document = read_yaml(params)
        # Any DVC project has a params.yaml.
        is_ours = isinstance(document, dict) and bool({"captures", "song_models"} & document.keys())
        return set(_named_values(document)) if is_ours else set()
    with suppress(ConfigError):
        return set(_named_in_text(read_text(params)))
    return set()


def _named_values(value: object, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _named_values(item, str(name).rpartition(".")[2])
    elif isinstance(value, list):
        for item in value:
            yield from _named_values(item)
    elif key in _TAKE_KEYS + _FILE_KEYS and value not in (None, ""):
        yield key, str(value)
    elif not key:  # an override, such as model.path=theirs.nam
        yield from _named_in_text(str(value))


def _named_in_text(text: str) -> Iterator[tuple[str, str]]:
    for key, *spellings in _NAMED.findall(text):
        if typed := "".join(spellings).strip():
            yield key, typed
