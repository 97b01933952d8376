"""Random WaveNets, and what PyTorch makes of them."""

import math

import numpy as np
import torch

from ampfit.models.model import flatten
from ampfit.models.wavenet import ArraySpec, SecondArraySettings, WaveNetSettings, WaveNetSpec
from ampfit.models.wavenet.module import wavenet

_PATTERN = (1, 3, 7, 17, 41, 101, 239)
_PLAIN = {"gated": False, "mixer": False}
PRESETS = {
    "wavenet": WaveNetSettings().spec(),
    "a1": WaveNetSettings(channels=16, second=SecondArraySettings(), **_PLAIN).spec(),
    "a2": WaveNetSettings(
        layers=23,
        channels=8,
        kernel=(6,) * 14 + (15, 15) + (6,) * 7,
        dilations=(*_PATTERN, *_PATTERN, 1, 13, *_PATTERN),
        activation="leaky_relu",
        head_kernel=16,
        **_PLAIN,
    ).spec(),
}


def random_spec(rng):
    def pick(low, high):
        return int(rng.integers(low, high + 1))

    arrays, head_size = [], pick(1, 2)
    for _ in range(pick(1, 3)):  # from the last array to the first, since each head feeds the next sum
        layers = pick(1, 4)
        array = ArraySpec(
            channels=pick(1, 17),
            kernels=tuple(pick(1, 6) for _ in range(layers)),
            dilations=tuple(pick(1, rng.choice([4, 150])) for _ in range(layers)),
            activation=str(rng.choice(["tanh", "tanh", "relu", "leaky_relu"])),
            negative_slope=float(rng.choice([0.01, 0.3])),
            gated=bool(pick(0, 1)),
            mixer=pick(0, 1) * pick(1, 5),
            head_size=head_size,
            head_kernel=int(rng.choice([1, 2, 16, 70])),
            head_bias=bool(pick(0, 1)),
        )
        arrays.insert(0, array)
        head_size = array.mixer or array.channels
    return WaveNetSpec(arrays=tuple(arrays), head_scale=float(rng.uniform(0.1, 2)))


def random_weights(spec, rng):
    return {
        name: (rng.uniform(-1, 1, shape) / math.sqrt(math.prod(shape[1:]))).astype(np.float32)
        for name, shape in spec.shapes().items()
    }


def core_fast_tanh(x):
    """NAM Core's formula, in the form that its source gives."""
    size, square = abs(x), x * x
    rise = 2.45550750702956 * (1 + size) + (0.893229853513558 + 0.821226666969744 * size) * square
    return x * rise / (2.44506634652299 + (2.44506634652299 + square) * abs(x + 0.814642734961073 * x * size))


def reference(spec, weights, dry, output_gradient=None, as_played=False):
    """The output and the flat gradient, in double precision."""
    leaves = {name: torch.tensor(w, dtype=torch.float64, requires_grad=True) for name, w in weights.items()}
    tanh = core_fast_tanh if as_played else torch.tanh
    output = wavenet(spec, leaves, torch.tensor(dry, dtype=torch.float64), tanh=tanh)
    if output_gradient is not None:
        output.backward(torch.tensor(output_gradient, dtype=torch.float64))
    gradients = {name: 0 * weights[name] if w.grad is None else w.grad.numpy() for name, w in leaves.items()}
    return output.detach().numpy(), flatten(spec, gradients)


def relative_error(actual, expected):
    return np.linalg.norm(actual - expected) / max(np.linalg.norm(expected), 1e-30)
