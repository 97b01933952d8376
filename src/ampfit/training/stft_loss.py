"""Spectral convergence plus log-magnitude distance, at several resolutions (Yamamoto et al. 2020)."""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, rfft

from ampfit.audio.signal import Samples

FRAME_SIZES = (128, 512, 2048)
# Bins this far below white noise of unit power (60 dB) count as silent.
_BIN_FLOOR = 1e-6


def multi_resolution_stft(
    predicted: Samples, wet: Samples, power_floor: float, turn: int
) -> tuple[float, Samples]:
    """The frame sizes that fit in a window take turns: their mean over steps costs a third as much."""
    length = wet.shape[1]
    if length < 2:
        return 0.0, np.zeros_like(wet)
    sizes = [size for size in FRAME_SIZES if size <= length] or [length - length % 2]
    return stft_distance(predicted, wet, sizes[turn % len(sizes)], power_floor)


def stft_distance(predicted: Samples, wet: Samples, size: int, power_floor: float) -> tuple[float, Samples]:
    """Hann frames of `size` samples, overlapping by half, with no padding."""
    hann = _hann(size)
    white_power = float(hann @ hann)
    spectrum, wet_spectrum = (rfft(_frames(signal, size) * hann) for signal in (predicted, wet))
    floor = math.sqrt(_BIN_FLOOR * white_power)
    magnitude, target = np.maximum(np.abs(spectrum), floor), np.maximum(np.abs(wet_spectrum), floor)

    difference = magnitude - target
    distance = float(np.linalg.norm(difference))
    scale = max(float(np.linalg.norm(target)), math.sqrt(power_floor * white_power * target.size))
    value = distance / scale + float(np.abs(np.log(magnitude / target)).mean())

    slope = difference / (scale * max(distance, floor)) + np.sign(difference) / (magnitude * target.size)
    slope *= (magnitude > floor) / magnitude
    # The adjoint of rfft: irfft counts every bin twice, except the first and the last.
    slope[..., [0, -1]] *= 2
    return value, _overlap_add(irfft(spectrum * slope, size) * (hann * (size / 2)), wet.shape[1])


@cache
def _hann(size: int) -> Samples:
    return np.hanning(size + 1)[:-1].astype(np.float32)


def _frames(signal: Samples, size: int) -> Samples:
    return sliding_window_view(signal, size, axis=1)[:, :: size // 2]


def _overlap_add(frames: Samples, length: int) -> Samples:
    batch, count, size = frames.shape
    hop = size // 2
    signal = np.zeros((batch, length), np.float32)
    signal[:, : count * hop] = frames[..., :hop].reshape(batch, -1)
    signal[:, hop : (count + 1) * hop] += frames[..., hop:].reshape(batch, -1)
    return signal
