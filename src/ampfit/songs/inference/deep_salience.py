"""Castellón's transcriber (2022, section 4.3): the Deep Salience network of Bittner et al. (2017), with a
last layer that takes five bins to a semitone. It runs in PyTorch.

The thesis leaves the rest to Bittner: the fifth layer's filters, the batch normalisation and the decibels.
"""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.songs.inference.cqt import ConstantQ, midi_hz
from ampfit.songs.inference.networks import Shapes
from ampfit.songs.settings import DeepSalienceSettings

if TYPE_CHECKING:
    from torch import nn

RATE, HOP = 22_050, 256
LOWEST, PITCHES, BINS_A_SEMITONE = 24, 72, 5
HARMONICS = (0.5, 1, 2, 3, 4, 5)
KERNELS = ((5, 5), (5, 5), (3, 3), (3, 3), (70, 3))  # bins by frames

_BINS = PITCHES * BINS_A_SEMITONE
_RANGE_DB = 80
_SHIFTS = [round(12 * BINS_A_SEMITONE * np.log2(harmonic / HARMONICS[0])) for harmonic in HARMONICS]


@cache
def _transform() -> ConstantQ:
    hz = HARMONICS[0] * midi_hz(LOWEST + (np.arange(_BINS + _SHIFTS[-1]) - 2) / BINS_A_SEMITONE)
    return ConstantQ(RATE, HOP, hz, 1 / (2 ** (1 / (12 * BINS_A_SEMITONE)) - 1) / hz)


def harmonic_cqt(samples: Samples, margin: int = 0) -> Samples:
    """(harmonics, bins, frames), from 0 to 1 over 80 dB, of audio at RATE whose RMS is about 1."""
    magnitude = np.abs(_transform()(samples)[:, margin : len(samples) // HOP - margin])
    scaled = 1 + 20 / _RANGE_DB * np.log10(np.maximum(magnitude, 10 ** (-_RANGE_DB / 20)))
    return np.stack([scaled[shift : shift + _BINS] for shift in _SHIFTS], dtype=np.float32)


def shapes(settings: DeepSalienceSettings) -> Shapes:
    found: Shapes = {}
    inputs, outputs = (len(HARMONICS), *settings.filters), (*settings.filters, 1)
    for index, kernel in enumerate((*KERNELS, (BINS_A_SEMITONE, 1))):
        for name in ("weight", "bias", "running_mean", "running_var"):
            found[f"norm{index}.{name}"] = (inputs[index],)
        found[f"conv{index}.weight"] = (outputs[index], inputs[index], *kernel)
        found[f"conv{index}.bias"] = (outputs[index],)
    return found


def module(settings: DeepSalienceSettings) -> "nn.Module":
    """From (batch, harmonics, bins, frames) to logits (batch, 1, pitches, frames)."""
    from torch import nn

    network, inputs = nn.Sequential(), (len(HARMONICS), *settings.filters)

    def add_norm(index: int) -> None:
        norm = nn.BatchNorm2d(inputs[index])
        norm.num_batches_tracked = None  # a count, which is no weight and has no use with momentum
        network.add_module(f"norm{index}", norm)

    for index, (bins, frames) in enumerate(KERNELS):
        add_norm(index)
        network.add_module(
            f"pad{index}", nn.ZeroPad2d((frames // 2, frames // 2, (bins - 1) // 2, bins // 2))
        )
        network.add_module(f"conv{index}", nn.Conv2d(inputs[index], inputs[index + 1], (bins, frames)))
        network.add_module(f"relu{index}", nn.ReLU())
    add_norm(len(KERNELS))
    semitone = (BINS_A_SEMITONE, 1)
    network.add_module(f"conv{len(KERNELS)}", nn.Conv2d(inputs[-1], 1, semitone, stride=semitone))
    return network


def salience(settings: DeepSalienceSettings, weights: Mapping[str, Samples], stack: Samples) -> Samples:
    """(pitches, frames), as probabilities."""
    import torch

    tensors = {name: torch.tensor(weight) for name, weight in weights.items()}
    with torch.no_grad():
        logits = torch.func.functional_call(module(settings).eval(), tensors, torch.tensor(stack[None]))
    return np.asarray(logits[0, 0].sigmoid().numpy())
