"""Integrated loudness after ITU-R BS.1770."""

import math

import numpy as np

from ampfit.audio.signal import Samples

SILENCE_LUFS = -70.0  # the standard's absolute gate
_BLOCK_SECONDS = 0.4


def loudness_lufs(samples: Samples, sample_rate: int) -> float:
    """Of a mono signal. Never under `SILENCE_LUFS`; a signal shorter than one gating block is repeated."""
    import pyloudnorm  # brings in scipy.signal

    block = math.ceil(_BLOCK_SECONDS * sample_rate) + 1
    signal = np.resize(samples, block) if len(samples) < block else samples
    loudness = pyloudnorm.Meter(sample_rate).integrated_loudness(signal)
    return max(float(loudness), SILENCE_LUFS)
