"""The public functions that take plain values where the library takes paths and settings."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path

from numpy.typing import ArrayLike

from ampfit.audio import files
from ampfit.audio.signal import Samples, checked_mono
from ampfit.config.base import parse
from ampfit.config.effects import parse_chain
from ampfit.config.synth import SourceSettings
from ampfit.errors import AudioError, ConfigError, explained
from ampfit.evaluation import metrics
from ampfit.formats.load import load_any, play_file
from ampfit.formats.midi import read_midi
from ampfit.models import engine
from ampfit.models import model as stored
from ampfit.models.model import Model
from ampfit.synth.chain import apply_chain
from ampfit.synth.source import render_source

_RATES = 1_000, 768_000


def read_mono(path: Path | str, channel: int | None = None) -> tuple[Samples, int]:
    """The file's one signal, or `channel` counted from 1, and its sample rate."""
    return files.read_mono(Path(path), channel)


def load_model(path: Path | str, trust_code: bool = False) -> Model:
    """An ampfit model folder, a .nam file, RTNeural or Proteus JSON, or an impulse response.

    `trust_code` lets a custom model from elsewhere run the Python code that it holds.
    """
    return load_any(Path(path), trust_code=trust_code)


@explained()
def save_model(model: Model, folder: Path | str) -> Path:
    """As an ampfit model folder, which holds any model whole: knobs, blends and custom networks too."""
    if any(Path(folder).glob("*")):
        raise ConfigError(f"{folder} is not empty. Choose a new folder, so that nothing is replaced.")
    stored.save_model(_checked_model(model), Path(folder))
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
    plain = _checked_model(model).at(knobs)
    return engine.play(plain, checked_mono(dry), _checked_rate(sample_rate or plain.sample_rate), as_played)


def esr(wet: ArrayLike, predicted: ArrayLike) -> float:
    """The error-to-signal ratio of two mono signals of the same length."""
    target, output = checked_mono(wet), checked_mono(predicted)
    if len(target) != len(output):
        raise AudioError(f"wet has {len(target)} samples, and predicted {len(output)}. Cut them alike.")
    return metrics.esr(target, output)


def synthesise(**source: object) -> Samples:
    """A dry signal, from the keys of a capture's `source`."""
    return render_source(parse(SourceSettings, source, "source"), read_midi=read_midi)


def apply_effects(
    dry: ArrayLike, sample_rate: int, chain: Sequence[str | Mapping[str, object]], trust_code: bool = False
) -> Samples:
    """A mono signal through a chain, written as in params.yaml."""
    play_model = partial(play_file, trust_code=trust_code)
    links = parse_chain([chain] if isinstance(chain, str) else chain)
    return apply_chain(checked_mono(dry), _checked_rate(sample_rate), links, play_model=play_model)


def _checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ConfigError(f"{model!r:.60} is not a model. Pass `load_model(path)`, or a fit's `.model`.")
    return model


def _checked_rate(sample_rate: int) -> int:
    lowest, highest = _RATES
    if not (isinstance(sample_rate, Real) and lowest <= sample_rate <= highest):
        raise AudioError(f"sample_rate is {sample_rate!r}. Give it in Hz, from {lowest} to {highest}.")
    return sample_rate
