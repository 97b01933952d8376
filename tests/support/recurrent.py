"""Random recurrent networks and filters, and the PyTorch reference for them."""

import numpy as np

from ampfit.models.linear import LinearSpec
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

RATE = 2000  # keeps half a second of settling short


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 0.5, shape).astype(np.float32)


def random_recurrent(**fields):
    spec = RecurrentSpec(**fields)
    scale = np.float32(1.5 / np.sqrt(spec.hidden))
    weights = {name: scale * noise(*shape, seed=i) for i, (name, shape) in enumerate(spec.shapes().items())}
    return Model(spec, weights, RATE)


def random_filter(taps, bias=0.0):
    weights = {"response": noise(taps, seed=taps) / np.float32(np.sqrt(taps)), "bias": np.float32([bias])}
    return Model(LinearSpec(taps=taps), weights, RATE)


def core_tanh(x):
    """fast_tanh, with the constants of NeuralAmpModelerCore."""
    size, square = abs(x), x * x
    top = x * (2.45550750702956 * (1 + size) + (0.893229853513558 + 0.821226666969744 * size) * square)
    return top / (2.44506634652299 + (2.44506634652299 + square) * size * (1 + 0.814642734961073 * size))


def activations(as_played):
    return {"tanh": core_tanh, "sigmoid": lambda x: (core_tanh(x / 2) + 1) / 2} if as_played else {}


def relative_error(actual, expected):
    return np.linalg.norm(np.asarray(actual) - expected) / np.linalg.norm(expected)
