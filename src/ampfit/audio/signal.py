"""The sample type, and finding the one signal among several channels."""

import numpy as np
from numpy.typing import NDArray

from ampfit.errors import AudioError

Samples = NDArray[np.float32]


# Energy ratios. An unused input still hisses, and the sides of dual mono may be dithered apart.
_UNUSED = 1e-3
_SAME = 1e-3
_BLOCK_FRAMES = 1 << 18


class ChannelError(AudioError):
    """A channel must be named, or the named one is not there."""


def to_mono(samples: Samples, channel: int | None, name: str, remedy: str) -> Samples:
    """One column of frames x channels: `channel` (counted from 1), or the only signal that is there."""
    count = samples.shape[1]
    if channel is not None and count > 1:
        if not 1 <= channel <= count:
            raise ChannelError(f"{name}: has {count} channels, so there is no channel {channel}. {remedy}")
        return np.ascontiguousarray(samples[:, channel - 1])
    signals = distinct_channels(samples) if count > 1 else [0]
    if len(signals) > 1:
        listed = ", ".join(str(index + 1) for index in signals[:-1]) + f" and {signals[-1] + 1}"
        raise ChannelError(f"{name}: channels {listed} hold different signals, and a model is mono. {remedy}")
    return np.ascontiguousarray(samples[:, signals[0]])


def distinct_channels(samples: Samples) -> list[int]:
    """Indices of the channels in use, without those that only copy a louder one."""
    covariance = _covariance(samples)
    energy = np.diag(covariance)
    if not np.isfinite(energy).all():
        return [int(np.argmin(np.isfinite(energy)))]
    # Rounded, so that of two copies the first is taken.
    loudest_first = np.argsort(-np.round(energy / max(energy.max(), 1e-300), 2), kind="stable")
    kept = [int(loudest_first[0])]
    for index in map(int, loudest_first[1:]):
        copy = any(covariance[index, k] ** 2 >= (1 - _SAME) * energy[index] * energy[k] for k in kept)
        if energy[index] > _UNUSED * energy.max() and not copy:
            kept.append(index)
    return sorted(kept)


def _covariance(samples: Samples) -> np.ndarray:
    products, sums = np.zeros((samples.shape[1],) * 2), np.zeros(samples.shape[1])
    with np.errstate(invalid="ignore"):
        for start in range(0, len(samples), _BLOCK_FRAMES):
            block = samples[start : start + _BLOCK_FRAMES].astype(np.float64)
            products += block.T @ block
            sums += block.sum(axis=0)
        return products - np.outer(sums, sums) / len(samples)
