"""How a writer declines a model."""

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.models.model import Weights
from ampfit.models.spec import RecurrentSpec, WaveNetSpec


class Misfit(Exception):
    """The format cannot hold this model exactly. The message says why, and what would make it fit."""


def check_fit(*obstacles: tuple[bool, str, str]) -> None:
    """Each obstacle is (present, cause, setting). All are named, so that one new training is enough."""
    found = [(cause, setting) for present, cause, setting in obstacles if present]
    if found:
        causes = "; ".join(cause for cause, _ in found)
        settings = " ".join(dict.fromkeys(setting for _, setting in found))
        raise Misfit(f"{causes}. Train with {settings}.")


def widened(spec: RecurrentSpec, weights: Weights, hidden: int) -> dict[str, Samples]:
    """The weights of a one-layer network with `hidden` units that plays the same."""
    extra = hidden - spec.hidden

    def rows(name: str) -> Samples:
        gates = weights[name].reshape(-1, spec.hidden, *weights[name].shape[1:])
        padded = np.pad(gates, [(0, extra if axis == 1 else 0) for axis in range(gates.ndim)])
        return padded.reshape(-1, *gates.shape[2:])

    return {
        "0.weight_ih": rows("0.weight_ih"),
        "0.weight_hh": np.pad(rows("0.weight_hh"), [(0, 0), (0, extra)]),
        "0.bias_ih": rows("0.bias_ih"),
        "0.bias_hh": rows("0.bias_hh"),
        "head.weight": np.pad(weights["head.weight"], [(0, 0), (0, extra)]),
        "head.bias": weights["head.bias"],
    }


def with_wide_heads(spec: WaveNetSpec, weights: Weights) -> tuple[WaveNetSpec, Weights]:
    """NAM Core wants each array's head as wide as the next array's channels, even where that has a mixer."""
    arrays = list(spec.arrays)
    for index, array in enumerate(spec.arrays[1:], 1):
        if 0 < array.mixer < array.channels:
            arrays[index - 1] = arrays[index - 1].model_copy(update={"head_size": array.channels})
            arrays[index] = array.model_copy(update={"mixer": array.channels})
    wide = spec.model_copy(update={"arrays": tuple(arrays)})
    return wide, {
        name: np.pad(
            weights[name], [(0, new - old) for new, old in zip(shape, weights[name].shape, strict=True)]
        )
        for name, shape in wide.shapes().items()
    }
