"""NAM's activation functions, under NAM's names. They need only NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples


def player_tanh(x: Any) -> Any:
    """The rational approximation that NAM's plugin uses, of an array or a tensor."""
    size, square = abs(x), x * x
    numerator = 2.45550750702956 * (1 + size) + (0.893229853513558 + 0.821226666969744 * size) * square
    denominator = 2.44506634652299 + (2.44506634652299 + square) * size * (1 + 0.814642734961073 * size)
    return x * numerator / denominator


def player_sigmoid(x: Any) -> Any:
    return 0.5 * player_tanh(0.5 * x) + 0.5


def _sigmoid(x: Samples) -> Any:
    return 0.5 * np.tanh(0.5 * x) + 0.5


def _leaky_relu(x: Samples, slopes: Samples) -> Any:
    return np.where(x > 0, x, slopes * x)


def _leaky_hardtanh(x: Samples, parameters: Samples) -> Any:
    low, high, low_slope, high_slope = parameters
    return x.clip(low, high) + low_slope * np.minimum(x - low, 0) + high_slope * np.maximum(x - high, 0)


# Each takes (channels, samples), and its parameters as a column.
ACTIVATIONS: dict[str, Callable[[Samples, Samples], Any]] = {
    "Tanh": lambda x, _: np.tanh(x),
    "Fasttanh": lambda x, _: player_tanh(x),
    "Hardtanh": lambda x, _: x.clip(-1, 1),
    "LeakyHardtanh": _leaky_hardtanh,
    "ReLU": lambda x, _: np.maximum(x, 0),
    "LeakyReLU": _leaky_relu,
    "PReLU": _leaky_relu,
    "Sigmoid": lambda x, _: _sigmoid(x),
    "SiLU": lambda x, _: x * _sigmoid(x),
    "Hardswish": lambda x, _: x * (x + 3).clip(0, 6) / 6,
    "Softsign": lambda x, _: x / (1 + abs(x)),
}


def parameter_counts(name: str, channels: int) -> tuple[int, ...]:
    return {"LeakyHardtanh": (4,), "LeakyReLU": (1,), "PReLU": (1, channels)}.get(name, (0,))
