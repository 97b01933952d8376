"""The sample type, and finding the one signal among several channels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ampfit.errors import AudioError

Samples = NDArray[np.float32]


# Energy ratios. An unused input still hisses, and the sides of dual mono may be dithered apart.
_UNUSED = 1e-3
_SAME = 1e-3
_BLOCK_FRAMES = 1 << 18


class ChannelError(AudioError):
    """A channel must be named, or the named one is not there."""


def as_float(array: np.ndarray) -> Samples:
    """A copy. Integers are PCM, and count from their full scale."""
    with np.errstate(over="ignore"):  # reported later, as samples that are not numbers
        samples = array.astype(np.float32)
    if array.dtype.kind != "f":
        samples /= 2.0 ** (8 * array.itemsize - 1)
        samples -= array.dtype.kind == "u"
    return samples


def checked_mono(signal: ArrayLike) -> Samples:
    """A signal that a caller of the library gave."""
    try:
        array = np.asarray(signal)
        # Python's own whole numbers become int64, and are no PCM.
        is_pcm = array.dtype.kind in "iu" and array.itemsize < 8
        samples = as_float(array) if is_pcm else np.asarray(signal, np.float32)
    except (TypeError, ValueError):
        raise AudioError(f"{signal!r:.60} is not a signal. Pass samples, as `read_mono` gives.") from None
    if samples.ndim != 1:
        raise AudioError(f"The signal has the shape {samples.shape}. Pass one channel at a time.")
    return samples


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
