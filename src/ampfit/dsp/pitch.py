"""The pitch of one note at a time, by the normalised square difference (McLeod and Wyvill's method)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ampfit.audio.signal import Samples
from ampfit.dsp.resampling import resample

STEP_SECONDS = 0.01
LOWEST_HZ, HIGHEST_HZ = 38.0, 2200.0

_RATE = 24_000
_WINDOW = 1400
_LAGS = round(_RATE / LOWEST_HZ) + 2
_LEAST_CLARITY = 0.85
_CHUNK_FRAMES = 256


def track_pitch(samples: Samples, sample_rate: int) -> NDArray[np.float64]:
    """The fundamental in hertz at each multiple of STEP_SECONDS, or NaN where there is no single pitch."""
    # Half the band stays empty, which keeps the peaks round enough to interpolate.
    smooth = resample(resample(samples, sample_rate, _RATE // 2), _RATE // 2, _RATE)
    frames = sliding_window_view(np.pad(smooth, _WINDOW // 2), _WINDOW)[:: round(STEP_SECONDS * _RATE)]
    chunks = np.split(frames, range(_CHUNK_FRAMES, len(frames), _CHUNK_FRAMES))
    return np.concatenate([_first_clear_peak_hz(_similarity(chunk.astype(np.float64))) for chunk in chunks])


def _similarity(frames: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each frame and lag: 1 where the frame repeats exactly, about 0 for noise."""
    frames = frames - frames.mean(axis=1, keepdims=True)
    correlation = fft.irfft(np.abs(fft.rfft(frames, 2048)) ** 2)[:, :_LAGS]
    energy = np.cumsum(frames**2 + frames[:, ::-1] ** 2, axis=1)[:, ::-1][:, :_LAGS]
    return np.asarray(2 * correlation / (energy + 1e-14))


def _first_clear_peak_hz(similarity: NDArray[np.float64]) -> NDArray[np.float64]:
    before, here, after = similarity[:, :-2], similarity[:, 1:-1], similarity[:, 2:]
    is_peak = (here > before) & (here >= after) & (np.minimum.accumulate(here, axis=1) < 0)
    shift = np.where(is_peak, (after - before) / np.maximum(4 * here - 2 * before - 2 * after, 1e-12), 0)
    height = np.where(is_peak, here + shift * (after - before) / 4, 0)
    best = height.max(axis=1)
    # Every multiple of the period peaks too, so the first that is nearly the best wins.
    first = np.argmax(height >= 0.94 * best[:, None], axis=1)
    hz = _RATE / (first + 1 + shift[np.arange(len(first)), first])
    return np.where((best >= _LEAST_CLARITY) & (hz <= HIGHEST_HZ), hz, np.nan)
