"""Small models to export and play. Making them needs no PyTorch."""

from dataclasses import replace

import numpy as np
from support.recurrent import noise, random_recurrent

from ampfit.models.knobs.network import PREFIX, KnobNetworkSpec
from ampfit.models.linear import LinearSpec
from ampfit.models.model import Model
from ampfit.models.wavenet import ArraySpec, WaveNetSpec

DRY = 0.4 * noise(3000, seed=5)


def wavenet(sample_rate=48000, **fields):
    array = ArraySpec(**{"channels": 3, "kernels": (3, 3), "dilations": (1, 5), **fields})
    spec = WaveNetSpec(arrays=(array,), head_scale=0.3)
    weights = {name: noise(*shape, seed=seed) for seed, (name, shape) in enumerate(spec.shapes().items())}
    return Model(spec, weights, sample_rate)


def recurrent(sample_rate=48000, **fields):
    return replace(random_recurrent(**{"cell": "lstm", "hidden": 5, **fields}), sample_rate=sample_rate)


def linear(taps, sample_rate=48000, bias=0.0, gain=0.1):
    response = gain * noise(taps, seed=taps) * np.exp(-5 * np.arange(taps) / taps)
    weights = {"response": response.astype(np.float32), "bias": np.float32([bias])}
    return Model(LinearSpec(taps=taps), weights, sample_rate)


def with_knobs(model, *knobs):
    """They move the biases of its first layer."""
    moved = "0.bias_ih" if model.spec.kind == "recurrent" else "0.0.dilated.bias"
    spec = KnobNetworkSpec(network=model.spec, knobs=knobs, moved=(moved,))
    changes = {PREFIX + moved: noise(*spec.shapes()[PREFIX + moved], seed=99)}
    return Model(spec, {**model.weights, **changes}, model.sample_rate)


def chord(seconds, sample_rate):
    """The same smooth signal at any rate."""
    time = np.arange(round(seconds * sample_rate)) / sample_rate
    tones = sum(np.sin(2 * np.pi * hz * time) for hz in (110, 415, 1320, 3100))
    return (0.1 * tones * np.sin(np.pi * time / seconds) ** 2).astype(np.float32)
