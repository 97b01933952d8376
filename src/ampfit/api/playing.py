"""The public functions that take plain values where the library takes paths and settings."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ampfit.audio import files
from ampfit.audio.signal import Samples
from ampfit.config.base import parse
from ampfit.config.effects import parse_chain
from ampfit.config.synth import SourceSettings
from ampfit.errors import AudioError, ConfigError
from ampfit.formats.load import load_any, play_file
from ampfit.formats.midi import read_midi
from ampfit.models import engine
from ampfit.models import model as stored
from ampfit.models.model import Model
from ampfit.synth.chain import apply_chain
from ampfit.synth.source import render_source


def read_mono(path: Path | str, channel: int | None = None) -> tuple[Samples, int]:
    """The file's one signal, or `channel` counted from 1, and its sample rate."""
    return files.read_mono(Path(path), channel)


def load_model(path: Path | str, trust_code: bool = False) -> Model:
    """An ampfit model folder, a .nam file, RTNeural or Proteus JSON, or an impulse response.

    `trust_code` lets a custom model from elsewhere run the Python code that it holds.
    """
    return load_any(Path(path), trust_code=trust_code)


def save_model(model: Model, folder: Path | str) -> Path:
    """As an ampfit model folder, which holds any model whole: knobs, blends and custom networks too."""
    if any(Path(folder).glob("*")):
        raise ConfigError(f"{folder} is not empty. Choose a new folder, so that nothing is replaced.")
    stored.save_model(model, Path(folder))
    return Path(folder)


def play(
    model: Model,
    dry: ArrayLike,
    sample_rate: int | None = None,
    as_played: bool = False,
    knobs: Mapping[str, float | str] | None = None,
) -> Samples:
    """The model's answer to a mono signal. `as_played` uses the approximate activations of NAM's plugin.

    `knobs` has a value for each of `model.knobs`, by name.
    """
    if not isinstance(knobs, Mapping | None):
        raise ConfigError(f"knobs is {knobs!r:.60}. Pass a value for each name, as in {{'gain': 3}}.")
    return engine.play(model.at(knobs), _mono(dry), sample_rate, as_played)


def synthesise(**source: object) -> Samples:
    """A dry signal, from the keys of a capture's `source`."""
    return render_source(parse(SourceSettings, source, "source"), read_midi=read_midi)


def apply_effects(
    dry: ArrayLike, sample_rate: int, chain: Sequence[str | Mapping[str, object]], trust_code: bool = False
) -> Samples:
    """A mono signal through a chain, written as in params.yaml."""
    play_model = partial(play_file, trust_code=trust_code)
    return apply_chain(_mono(dry), sample_rate, parse_chain(list(chain)), play_model=play_model)


def _mono(signal: ArrayLike) -> Samples:
    samples = np.asarray(signal, np.float32)
    if samples.ndim != 1:
        raise AudioError(f"The signal has the shape {samples.shape}. Pass one channel at a time.")
    return samples
