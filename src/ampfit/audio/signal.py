"""The sample type, and resampling."""

import numpy as np
import soxr
from numpy.typing import NDArray

Samples = NDArray[np.float32]


def resample(samples: Samples, from_rate: float, to_rate: float) -> Samples:
    """Linear-phase resampling that keeps the timing."""
    if from_rate == to_rate:
        return samples
    return np.asarray(soxr.resample(samples, from_rate, to_rate, quality="VHQ"), dtype=np.float32)
