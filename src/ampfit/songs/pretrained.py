"""Trained models by name: `shipped`, `demucs:NAME`, or a model's folder."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from safetensors.numpy import save

from ampfit.audio.signal import Samples
from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document, written_aside
from ampfit.songs import model
from ampfit.songs.datasets.settings import DEMUCS, SHIPPED
from ampfit.songs.inference import demucs
from ampfit.songs.inference.separation import separate
from ampfit.songs.model import SongModel, load_song_model, shipped_model
from ampfit.songs.settings import BASS

_DEMUCS_FORMAT = "ampfit-demucs", 1


class Separator(Protocol):
    @property
    def instrument(self) -> str: ...

    @property
    def weight_count(self) -> int: ...

    def separate(self, blocks: Iterable[Samples], sample_rate: int) -> Iterator[tuple[Samples, Samples]]:
        """The part and the rest, as `inference.separation.separate` gives them."""


@dataclass(frozen=True)
class MaskSeparator:
    model: SongModel

    @property
    def instrument(self) -> str:
        return self.model.instrument.name

    @property
    def weight_count(self) -> int:
        return self.model.weight_count

    def separate(self, blocks: Iterable[Samples], sample_rate: int) -> Iterator[tuple[Samples, Samples]]:
        return separate(self.model, blocks, sample_rate)


def part_of(separator: Separator, mono: Samples, sample_rate: int) -> Samples:
    return np.concatenate([part[:, 0] for part, _ in separator.separate([mono], sample_rate)])


def weight_files(weights: str, home: Path, separates: bool) -> dict[str, Path]:
    """The files that the model depends on. A bad name is refused here, unless only a download can tell."""
    if not weights.startswith(DEMUCS):
        load_separator(weights, home) if separates else load_named(weights, home)
        return {weights: model.SHIPPED / "weights.safetensors" if weights == SHIPPED else home / weights}
    if not separates:
        raise ConfigError("Demucs separates, and cannot transcribe. Use model=demucs.")
    name = weights.removeprefix(DEMUCS)
    return {Path(name).parent.as_posix(): folder} if (folder := demucs.checked_folder(name, home)) else {}


def load_named(weights: str, home: Path) -> SongModel:
    if weights != SHIPPED and not (home / weights).is_dir():
        raise ConfigError(f"'{weights}' names no model. Write {SHIPPED}, {DEMUCS}NAME, or a model's folder.")
    return shipped_model() if weights == SHIPPED else load_song_model(home / weights)


def load_separator(weights: str, home: Path = Path(), instrument: str | None = None) -> Separator:
    """Without `instrument`, it is the model's own, and for Demucs the bass."""
    if weights.startswith(DEMUCS):
        return demucs.load_demucs(weights.removeprefix(DEMUCS), home, instrument or BASS.name)
    if not (named := load_named(weights, home)).separates:
        raise ConfigError(f"{weights} is a transcriber, and cannot separate. Name a `mask` model's folder.")
    if instrument not in (None, named.instrument.name):
        raise ConfigError(
            f"{weights} separates the {named.instrument.name}, not the {instrument}. Name another."
        )
    return MaskSeparator(named)


def save_demucs(weights: str, home: Path, instrument: str, folder: Path) -> None:
    """Writes only the name of Demucs's weights, since their licence may forbid copies in a shared store."""
    name = weights.removeprefix(DEMUCS)
    whole = str((home / name).absolute()) if demucs.checked_folder(name, home) else name
    with written_aside(folder / "weights.safetensors") as aside:
        aside.write_bytes(save({}))
    write_document(folder / "model.json", *_DEMUCS_FORMAT, {"name": whole, "instrument": instrument})


def is_song_model(folder: Path) -> bool:
    return _document(folder, model.FORMAT, model.FORMAT_VERSION) is not None or is_separator(folder)


def is_separator(folder: Path) -> bool:
    own = _document(folder, model.FORMAT, model.FORMAT_VERSION)
    return load_song_model(folder).separates if own else _document(folder, *_DEMUCS_FORMAT) is not None


def open_separator(folder: Path) -> Separator:
    """From the folder of a run's model."""
    if named := _document(folder, *_DEMUCS_FORMAT):
        return demucs.load_demucs(named["name"], Path(), named["instrument"])
    return MaskSeparator(load_song_model(folder))


def _document(folder: Path, kind: str, version: int) -> dict[str, Any] | None:
    try:
        return read_document(folder / "model.json", kind, version)
    except FormatError:
        return None
