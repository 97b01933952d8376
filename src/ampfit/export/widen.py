"""Players that are compiled for a few sizes get a smaller network padded with units that do nothing."""

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.models.model import Weights
from ampfit.models.spec import RecurrentSpec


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
