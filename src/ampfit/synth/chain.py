"""A dry signal through a chain of effects."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.audio.files import read_mono
from ampfit.audio.signal import Samples
from ampfit.config.effects import ConvolutionReverbSettings, EffectSettings, ModelEffectSettings
from ampfit.config.knobs import Setting
from ampfit.errors import AudioError, ConfigError
from ampfit.synth import devices, effects
from ampfit.synth.filters import Wave, amplitude

PlayModel = Callable[[Path, Samples, int, Setting], Samples]

_EFFECTS: dict[str, Callable[[Wave, int, Any], Wave]] = {
    "gain": lambda dry, _, settings: amplitude(settings.gain_db) * dry,
    "echo": effects.echo,
    "plain_reverb": effects.plain_reverb,
    "lowpass_reverb": effects.lowpass_reverb,
    "schroeder_reverb": effects.schroeder_reverb,
    "vibrato": effects.universal_comb,
    "flanger": effects.universal_comb,
    "chorus": effects.universal_comb,
    "tremolo": effects.tremolo,
    "robot": effects.robot,
    "pedal": devices.pedal,
    "amplifier": devices.amplifier,
    "interface": devices.interface,
}


def apply_chain(
    dry: Samples,
    sample_rate: int,
    chain: Sequence[EffectSettings],
    root: Path = Path(),
    play_model: PlayModel | None = None,
) -> Samples:
    """The wet signal, as long as the mono `dry`. Files are found from `root`.

    `play_model(path, dry, sample_rate, knobs)` plays the chain's `model` links.
    """
    wave = np.asarray(dry, np.float64)
    if wave.ndim != 1 or not np.isfinite(wave).all():
        raise AudioError("The dry signal must be one channel of finite samples. Pass one channel at a time.")
    for link in chain if len(wave) else ():
        if isinstance(link, ModelEffectSettings):
            if play_model is None:
                raise ConfigError(f"{link.path}: nothing was given to play this model. Pass `play_model`.")
            played = play_model(root / link.path, wave.astype(np.float32), sample_rate, link.knobs)
            wave = played.astype(np.float64)
        elif isinstance(link, ConvolutionReverbSettings):
            wave = effects.convolution_reverb(wave, sample_rate, *read_mono(root / link.path), link.mix)
        else:
            wave = _EFFECTS[link.effect](wave, sample_rate, link)
        if not np.abs(wave).max() < 1e12:
            raise ConfigError(f"The chain overflows at its {link.effect}. Lower the gains before it.")
    return wave.astype(np.float32)
