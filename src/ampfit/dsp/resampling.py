"""Changing the sample rate: of a whole signal, of a live stream, and of an impulse response."""

import math

import numpy as np
import soxr

from ampfit.audio.signal import Samples

HALF_WIDTH = 32  # in samples of the lower rate: flat to 0.8 of its Nyquist frequency
CUTOFF = 0.9
KAISER_BETA = 9.0


def resample(samples: Samples, from_rate: float, to_rate: float) -> Samples:
    """Linear-phase resampling that keeps the timing."""
    if from_rate == to_rate:
        return samples
    return np.asarray(soxr.resample(samples, from_rate, to_rate, quality="VHQ"), dtype=np.float32)


class ShortResampler:
    """A polyphase windowed sinc, with the methods of soxr's stream. It keeps the timing, and holds back
    `lookahead` input samples."""

    def __init__(self, from_rate: int, to_rate: int) -> None:
        common = math.gcd(from_rate, to_rate)
        self._step, self._phases = from_rate // common, to_rate // common
        narrowing = min(1.0, to_rate / from_rate)
        self.lookahead = math.ceil(HALF_WIDTH / narrowing)
        self._taps = np.arange(2 * self.lookahead)
        distance = self._taps - (self.lookahead - 1) - np.arange(self._phases)[:, None] / self._phases
        window = np.i0(KAISER_BETA * np.sqrt(1 - (distance / self.lookahead) ** 2))
        filters = np.sinc(CUTOFF * narrowing * distance) * window
        self._filters = (filters / filters.sum(axis=1, keepdims=True)).astype(np.float32)
        self.clear()

    def clear(self) -> None:
        self._waiting = np.zeros(self.lookahead - 1, np.float32)
        self._position = 0  # of the next output within `_waiting`, in phases

    def resample_chunk(self, samples: Samples, last: bool = False) -> Samples:
        waiting = np.concatenate([self._waiting, samples, np.zeros(self.lookahead * last, np.float32)])
        end = (len(waiting) - len(self._taps) + 1) * self._phases
        starts, phases = np.divmod(np.arange(self._position, end, self._step), self._phases)
        used, self._position = divmod(self._position + len(starts) * self._step, self._phases)
        self._waiting = waiting[used:]
        out: Samples = np.einsum("ij,ij->i", waiting[starts[:, None] + self._taps], self._filters[phases])
        return out
