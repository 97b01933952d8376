"""Shipped first weights for `a2`, from which it learns a device sooner than from random ones.

scripts/make_starting_weights.py makes them, from simulated circuits that do not invert.
"""

from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from ampfit.audio.parts import Part
from ampfit.models.family import Affine, NetworkSpec, Weights, fold
from ampfit.models.wavenet import A2

PATH = Path(__file__).with_suffix(".safetensors")
_ONSET_SECONDS = 0.0005
_STEPS_AT_FULL_RATE, _LEAST_RATE_SHARE = 1000, 0.3


def starting_weights(spec: NetworkSpec, part: Part, sample_rate: int) -> Weights | None:
    """In normalised units, and with the device's polarity. None for any other network."""
    if spec != A2.spec():
        return None
    return fold(spec, load_file(PATH), Affine(), Affine(_polarity(part, sample_rate)))[1]


def rate_share(steps: int) -> float:
    """Of the usual learning rate. The more steps there are, the less each must move from a good start."""
    return float(np.clip(np.sqrt(_STEPS_AT_FULL_RATE / steps), _LEAST_RATE_SHARE, 1))


def _polarity(part: Part, sample_rate: int) -> float:
    """The sign of the first peak of the response. Slopes show it, whatever the bass's phase."""
    products = np.zeros(round(_ONSET_SECONDS * sample_rate) + 1)
    for segment in part:
        dry, wet = np.diff(segment.dry), np.diff(segment.wet)
        for lag in range(min(len(products), len(dry))):
            products[lag] += np.einsum("i,i->", dry[: len(dry) - lag], wet[lag:], dtype=np.float64)
    return -1.0 if products[np.abs(products).argmax()] < 0 else 1.0
