"""Changing the sample rate: of a whole signal, of a live stream, and of an impulse response."""

import math

import numpy as np
import soxr
from numpy.typing import NDArray

from ampfit.audio.signal import Samples

_PASSBAND = 0.85  # of the lower Nyquist frequency: 18.7 kHz at 44.1 kHz
_CORRECTED_TAPS, _RINGING_TAPS = 256, 32

DELAY_REACH = 48  # samples to each side, of the windowed sinc that shifts by a fraction of one

_LIVE_HALF_WIDTH = 32  # in samples of the lower rate: flat to 0.8 of its Nyquist frequency
_LIVE_CUTOFF = 0.9
_LIVE_KAISER_BETA = 9.0


def resample(samples: Samples, from_rate: float, to_rate: float) -> Samples:
    """Linear-phase resampling that keeps the timing."""
    if from_rate == to_rate:
        return samples
    return np.asarray(soxr.resample(samples, from_rate, to_rate, quality="VHQ"), dtype=np.float32)


def resample_response(response: Samples, from_rate: int, to_rate: int) -> tuple[NDArray[np.float64], int]:
    """The filter at `to_rate` with the same gain, and how many of its taps ring before time zero."""
    common_rate = math.gcd(from_rate, to_rate)
    # The padding is a whole number of samples at both rates.
    room = 0 if from_rate == to_rate else math.ceil(0.02 * common_rate)
    padded = np.pad(response, room * from_rate // common_rate)
    taps = resample(padded, from_rate, to_rate).astype(np.float64) * (from_rate / to_rate)
    return taps, room * to_rate // common_rate


def causal_response(response: Samples, from_rate: int, to_rate: int) -> Samples:
    """`resample_response` for a player, which cannot look ahead.

    Cutting off what rings before time zero would colour the whole band. So the first taps are fitted by
    least squares, which moves the error to the edge of hearing.
    """
    if from_rate == to_rate:
        return response
    from scipy.linalg import solve_toeplitz

    exact, lead = resample_response(response, from_rate, to_rate)
    size = 1 << (2 * (len(exact) + _CORRECTED_TAPS)).bit_length()
    wanted = np.fft.rfft(np.roll(np.pad(exact, (0, size - len(exact))), -lead))
    band = np.fft.rfftfreq(size, 1 / to_rate) / (min(from_rate, to_rate) / 2)
    wanted *= np.cos(np.pi / 2 * np.clip((band - _PASSBAND) / (1 - _PASSBAND), 0, 1)) ** 2
    taps = np.fft.irfft(wanted)[: math.ceil(len(response) * to_rate / from_rate) + _RINGING_TAPS]

    weight = np.where(band < _PASSBAND, 1.0, 1e-3)
    fitted = min(_CORRECTED_TAPS, len(taps))
    error = np.fft.irfft(weight * (wanted - np.fft.rfft(taps, size)))
    taps[:fitted] += solve_toeplitz(np.fft.irfft(weight)[:fitted], error[:fitted])
    return taps.astype(np.float32)


class Delay:
    """Delays a stream by any number of samples, whole or not. It holds back `lookahead` samples."""

    def __init__(self, samples: float) -> None:
        whole = math.ceil(samples)
        reach = DELAY_REACH if whole != samples else 0
        offsets = np.arange(-reach, reach + 1) + (whole - samples)
        self._taps = (np.sinc(offsets) * np.cos(np.pi / 2 * offsets / (reach + 1)) ** 4).astype(np.float32)
        self.lookahead = self._to_skip = max(reach - whole, 0)
        self._past = np.zeros(2 * reach + max(whole - reach, 0), np.float32)

    def push(self, samples: Samples) -> Samples:
        signal, count = np.concatenate([self._past, samples]), len(samples)
        out = np.convolve(signal[: count + len(self._taps) - 1], self._taps, "valid") if count else samples
        skipped = min(self._to_skip, count)
        self._past, self._to_skip = signal[count:], self._to_skip - skipped
        return out[skipped:].astype(np.float32, copy=False)


def delayed(samples: Samples, delay_samples: float) -> Samples:
    """Of the same length, with silence moved in. A negative delay makes it earlier."""
    delay = Delay(delay_samples)
    return delay.push(np.pad(samples, (0, delay.lookahead)))


class ShortResampler:
    """For live playing, where the 40 ms that soxr's cleaner filters hold back are too much.

    A polyphase windowed sinc, with the methods of soxr's stream. It keeps the timing, and holds back
    `lookahead` input samples.
    """

    def __init__(self, from_rate: int, to_rate: int) -> None:
        common = math.gcd(from_rate, to_rate)
        self._step, self._phases = from_rate // common, to_rate // common
        narrowing = min(1.0, to_rate / from_rate)
        self.lookahead = math.ceil(_LIVE_HALF_WIDTH / narrowing)
        self._taps = np.arange(2 * self.lookahead)
        distance = self._taps - (self.lookahead - 1) - np.arange(self._phases)[:, None] / self._phases
        window = np.i0(_LIVE_KAISER_BETA * np.sqrt(1 - (distance / self.lookahead) ** 2))
        filters = np.sinc(_LIVE_CUTOFF * narrowing * distance) * window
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
