"""A trained transcriber or separator, and its folder on disk."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load_file, save

from ampfit.audio.signal import Samples
from ampfit.config.base import Settings, parse
from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document, written_aside
from ampfit.songs.inference import deep_salience
from ampfit.songs.inference.networks import Shapes, harmonic_shapes, mask_shapes
from ampfit.songs.settings import HarmonicSettings, InstrumentSettings, MaskSettings, SongNetworkSettings

FORMAT, FORMAT_VERSION = "ampfit-song-model", 2
REVISION = 2  # raise it when the same songs and settings would train another model, or give other notes
SHIPPED = Path(__file__).parent / "weights"
GUIDE = "guide."  # starts the names of a separator's guide's weights


@dataclass(frozen=True)
class SongModel:
    settings: SongNetworkSettings
    weights: Mapping[str, Samples]

    @property
    def instrument(self) -> InstrumentSettings:
        return self.settings.instrument

    @property
    def weight_count(self) -> int:
        return sum(weight.size for weight in self.weights.values())

    @property
    def separates(self) -> bool:
        return isinstance(self.settings, MaskSettings)

    @property
    def transcriber(self) -> "SongModel":
        """Itself, or a separator's guide."""
        if not isinstance(self.settings, MaskSettings):
            return self
        own = {name.removeprefix(GUIDE): w for name, w in self.weights.items() if name.startswith(GUIDE)}
        return SongModel(self.settings.guide, own)


class _Description(Settings):
    network: SongNetworkSettings


def weight_shapes(settings: SongNetworkSettings) -> Shapes:
    if isinstance(settings, MaskSettings):
        guide = {GUIDE + name: shape for name, shape in harmonic_shapes(settings.guide).items()}
        return mask_shapes(settings) | guide
    if isinstance(settings, HarmonicSettings):
        return harmonic_shapes(settings)
    return deep_salience.shapes(settings)


def save_song_model(model: SongModel, folder: Path) -> None:
    with written_aside(folder / "weights.safetensors") as aside:
        aside.write_bytes(save({name: np.ascontiguousarray(w) for name, w in model.weights.items()}))
    description = _Description(network=model.settings).model_dump(mode="json")
    write_document(folder / "model.json", FORMAT, FORMAT_VERSION, description)


def load_song_model(folder: Path) -> SongModel:
    document = read_document(folder / "model.json", FORMAT, FORMAT_VERSION)
    remedy = "Restore it, or train it again."
    try:
        settings = parse(_Description, {"network": document.get("network")}, "model.json").network
        weights = load_file(folder / "weights.safetensors")
    except (ConfigError, OSError, SafetensorError, TypeError) as error:  # TypeError: a type that NumPy lacks
        raise FormatError(f"{folder}: the model is damaged ({error}). {remedy}") from error
    if {name: weight.shape for name, weight in weights.items()} != weight_shapes(settings):
        raise FormatError(f"{folder}: the weights do not fit model.json. {remedy}")
    if not all(weight.dtype == np.float32 and np.isfinite(weight).all() for weight in weights.values()):
        raise FormatError(f"{folder}: the weights are not finite 32-bit numbers. {remedy}")
    return SongModel(settings, weights)


@cache
def shipped_model() -> SongModel:
    """The bass separator, whose guide is the bass transcriber."""
    return load_song_model(SHIPPED)
