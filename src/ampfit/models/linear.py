"""An FIR filter as a model."""

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.models.model import Model
from ampfit.models.spec import LinearSpec


def linear_model(response: Samples, sample_rate: int) -> Model:
    weights = {"response": np.ascontiguousarray(response, np.float32), "bias": np.zeros(1, np.float32)}
    return Model(LinearSpec(taps=len(response)), weights, sample_rate)
