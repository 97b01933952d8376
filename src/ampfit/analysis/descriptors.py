"""How modulated, how noisy and how transient a frame is (Ruiz Esquiroz 2010, sections 5 and 6)."""

from functools import lru_cache
from typing import Literal

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft

Frame = NDArray[np.float64]
Modulation = Literal["little", "much", "transient"]

NOISY_BANDWIDTH = 0.15
NOISY_SHARE = 0.8


@lru_cache(maxsize=16)
def hann(length: int) -> Frame:
    """Symmetric, and never quite zero."""
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    window.flags.writeable = False
    return window


def mean_time_and_duration(frame: Frame) -> tuple[float, float]:
    """The centre and spread of the windowed energy, as shares of the frame. Steady, 0.5 and 0.1414."""
    energy = (frame**2 + 1e-30) * hann(len(frame)) ** 2
    time = (np.arange(len(frame)) + 0.5) / len(frame)
    mean_time = np.average(time, weights=energy)
    return float(mean_time), float(np.sqrt(np.average((time - mean_time) ** 2, weights=energy)))


def modulation(mean_time: float, duration: float) -> Modulation:
    """The thesis's rules, made complete and exclusive as docs/decomposition.md explains."""
    off_centre = abs(mean_time - 0.5)
    if off_centre > 0.03 or duration < 0.1396:
        return "transient"
    return "much" if off_centre > 0.015 or duration > 0.15 else "little"


def peak_bandwidths(frame: Frame, top_cycles_a_sample: float = 0.5) -> Frame:
    """Each spectral peak's RMS bandwidth over its width from trough to trough. A steady sine has 0.144."""
    size = fft.next_fast_len(16 * len(frame), real=True)
    power = np.abs(fft.rfft(frame * hann(len(frame)), size))[: round(top_cycles_a_sample * size)] ** 2
    troughs = 1 + np.flatnonzero((power[1:-1] < power[:-2]) & (power[1:-1] <= power[2:]))
    if len(troughs) < 2:
        return np.zeros(0)
    bins = np.arange(len(power), dtype=np.float64)
    energy, first, second = (np.add.reduceat(power * bins**order, troughs)[:-1] for order in range(3))
    return np.asarray(np.sqrt(np.maximum(second / energy - (first / energy) ** 2, 0)) / np.diff(troughs))


def noisy_share(frame: Frame, top_cycles_a_sample: float = 0.5) -> float:
    bandwidths = peak_bandwidths(frame, top_cycles_a_sample)
    return float(np.mean(bandwidths > NOISY_BANDWIDTH)) if len(bandwidths) else 0.0


def transientness(frame: Frame) -> float:
    """Near 1 where Haar wavelets describe the frame's middle more sparsely than an MDCT, near 0 for a tone.

    White noise is equally dense in both, and scores 0.5.
    """
    if len(frame) < 8 or not frame.any():
        return 0.5
    size = 2 ** int(np.log2(len(frame) / 2))
    middle = frame[len(frame) // 2 - size :][: 2 * size]
    a, b, c, d = np.split(middle * np.sqrt(hann(2 * size)), 4)
    cosines = fft.dct(np.concatenate([-c[::-1] - d, a - b[::-1]]), type=4, norm="ortho")
    wavelets = np.concatenate(pywt.wavedec(middle[size // 2 :][:size].copy(), "haar"))
    floor = 1e-14 * np.mean(frame**2)
    cosine_density, wavelet_density = (np.exp(np.mean(np.log(x**2 + floor))) for x in (cosines, wavelets))
    return float(cosine_density / (cosine_density + wavelet_density))
