"""What `mlflow.pyfunc.load_model` imports to play a logged model.

Every logged model in users' stores names this module, so it never moves and `_load_pyfunc` keeps its form.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.api.playing import load_model, play
from ampfit.audio.signal import Samples
from ampfit.config.knobs import checked_setting
from ampfit.config.yaml_text import read_yaml
from ampfit.errors import AudioError
from ampfit.models.model import Model, UntrustedCode
from ampfit.songs.inference.transcription import transcribe
from ampfit.songs.model import load_song_model
from ampfit.songs.pretrained import is_separator, is_song_model, open_separator
from ampfit.tracking.logged_model import param_name

SHAPES = "Pass one signal, a batch with a signal in each row, or a table of one column."


@dataclass(frozen=True)
class Predictor:
    model: Model

    def predict(self, dry: Any, params: Mapping[str, Any] | None = None) -> Samples:
        """The wet signal, in the shape of `dry`. A `sample_rate` of 0 is the model's own.

        Each knob is a param. MLflow passes None for those that were left out.
        """
        params = params or {}
        sample_rate = _checked_rate(params.get("sample_rate") or self.model.sample_rate)
        given = {knob.name: params.get(param_name(knob)) for knob in self.model.knobs}
        setting = {name: value for name, value in given.items() if value is not None}
        model = self.model.at(checked_setting(self.model.knobs, setting, how="in params"))
        samples = _samples(dry)
        if not samples.size:
            return samples
        is_one_signal = samples.ndim == 1 or samples.shape[1] == 1
        signals = samples.reshape(1, -1) if is_one_signal else samples
        return np.stack([play(model, signal, sample_rate) for signal in signals]).reshape(samples.shape)

    def get_raw_model(self) -> Model:
        return self.model


@dataclass(frozen=True)
class SongPredictor:
    """Takes one song, mono or frames x channels."""

    folder: Path

    def predict(self, song: Any, params: Mapping[str, Any] | None = None) -> Any:
        """A separator's part, in the song's shape. A transcriber's notes: start, end, pitch and velocity."""
        samples, sample_rate = _numbers(song), _checked_rate((params or {}).get("sample_rate") or 0)
        if samples.ndim not in (1, 2) or not samples.size or samples.shape[-1] > len(samples):
            raise AudioError(f"The input has the shape {samples.shape}. Pass mono, or frames x channels.")
        if is_separator(self.folder):
            parts = (part for part, _ in open_separator(self.folder).separate([samples], sample_rate))
            return np.concatenate(list(parts)).reshape(samples.shape)
        notes = transcribe(load_song_model(self.folder), [samples], sample_rate).notes
        return np.reshape([(n.start_seconds, n.end_seconds, n.pitch, n.velocity) for n in notes], (-1, 4))


def _load_pyfunc(path: str, model_config: Mapping[str, Any] | None = None) -> Predictor | SongPredictor:
    if is_song_model(Path(path)):
        return SongPredictor(Path(path))
    # MLflow lays the user's config over the one in MLmodel, and a model may not vouch for itself.
    flavor = read_yaml(Path(path, "MLmodel"))["flavors"]["python_function"]
    vouches = flavor.get("config", {}).get("trust_code")
    try:
        return Predictor(load_model(path, (model_config or {}).get("trust_code") is True and not vouches))
    except UntrustedCode as refusal:
        raise UntrustedCode(refusal.folder, refusal.code, 'model_config={"trust_code": True}') from None


def _checked_rate(sample_rate: Any) -> int:
    if not 1000 <= int(sample_rate) <= 768000:
        raise AudioError(f"sample_rate is {sample_rate}. Give it in Hz, from 1000 to 768000.")
    return int(sample_rate)


def _numbers(audio: Any) -> Samples:
    try:
        return np.asarray(audio, np.float32)
    except (TypeError, ValueError):
        raise AudioError(f"The input is not an array of numbers. {SHAPES}") from None


def _samples(dry: Any) -> Samples:
    samples = _numbers(dry)
    if hasattr(dry, "columns"):  # a DataFrame's rows are samples
        if samples.shape[1] != 1:
            raise AudioError(f"The table has {samples.shape[1]} columns. {SHAPES}")
        samples = samples[:, 0]
    # Stereo as soundfile reads it would otherwise be played as thousands of two-sample signals.
    if samples.ndim not in (1, 2) or samples.shape[1:] == (2,):
        raise AudioError(f"The input has the shape {samples.shape}. {SHAPES}")
    if not np.isfinite(samples).all():
        raise AudioError("The input holds samples that are not numbers (NaN or infinity). Remove them.")
    return samples
