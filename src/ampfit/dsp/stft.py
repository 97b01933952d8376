"""The Hann window, the short-time Fourier transform along the last axis, and its inverse."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft


@lru_cache(maxsize=32)
def hann(
    length: int,
    sampling: Literal["periodic", "symmetric", "centred"] = "periodic",
    dtype: type[np.floating] = np.float32,
) -> NDArray[Any]:
    """Read-only. A periodic window starts on zero, and overlaps to a constant. A symmetric one also ends on
    zero. A centred one is the periodic window half a sample later: symmetric, and never quite zero."""
    if sampling == "centred":
        phase = np.linspace(-np.pi, np.pi, 2 * length + 1)[1::2]
    else:
        phase = np.linspace(-np.pi, np.pi, length, endpoint=sampling == "symmetric")
    window: NDArray[Any] = (0.5 + 0.5 * np.cos(phase)).astype(dtype)
    window.flags.writeable = False
    return window


def stft(samples: NDArray[Any], window: NDArray[Any], hop: int, size: int | None = None) -> NDArray[Any]:
    """(..., frames, bins), of every whole frame: the caller pads. `size` is the FFT's, if it is longer."""
    frames = sliding_window_view(samples, len(window), axis=-1)[..., ::hop, :]
    return np.asarray(fft.rfft(frames * window, size))


def stft_batches(
    samples: NDArray[Any], window: NDArray[Any], hop: int, size: int | None = None, batch_samples: int = 2**17
) -> Iterator[NDArray[Any]]:
    """`stft` of one signal, a few frames at a time, so that memory does not grow with its length."""
    count = max(1, batch_samples // (size or len(window)))
    for start in range(0, len(samples) - len(window) + 1, count * hop):
        yield stft(samples[start : start + (count - 1) * hop + len(window)], window, hop, size)


def overlap_add(frames: NDArray[Any], hop: int) -> NDArray[Any]:
    """(..., frames, frame length) to (..., samples). A frame is a whole number of hops."""
    *leading, count, length = frames.shape
    hops = np.zeros((*leading, count + length // hop - 1, hop), frames.dtype)
    hops[..., :count, :] = frames[..., :hop]
    for index in range(1, length // hop):
        hops[..., index : index + count, :] += frames[..., index * hop : (index + 1) * hop]
    return hops.reshape(*leading, -1)
