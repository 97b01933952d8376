"""Play a long FIR filter with no added latency.

The first BLOCK taps are convolved directly. The rest only need samples from earlier blocks, so their share
of a block is computed by FFT before that block begins (uniformly partitioned overlap-save).
"""

from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.kernels.fir import TILE_SAMPLES, convolve, sum_products
from ampfit.kernels.simd import LANES, aligned_zeros, round_up
from ampfit.models.family import Weights
from ampfit.models.linear import LinearSpec

BLOCK = 1024
BINS = BLOCK + 1


class LinearStream:
    def __init__(self, spec: LinearSpec, weights: Weights, sample_rate: int, as_played: bool) -> None:
        response = np.pad(weights["response"].astype(np.float32), (0, -spec.taps % TILE_SAMPLES))
        self._head, self._bias = response[:BLOCK], float(weights["bias"][0])
        self._tail = _Tail(response[BLOCK:]) if len(response) > BLOCK else None
        self._history = aligned_zeros(2 * BLOCK + TILE_SAMPLES)
        self._sums = aligned_zeros(BLOCK + TILE_SAMPLES)
        self._tile = aligned_zeros(TILE_SAMPLES)
        self.reset()

    def reset(self) -> None:
        self._filled = 0
        self._history.fill(0)
        self._sums.fill(self._bias)
        if self._tail:
            self._tail.reset()

    def process(self, dry: Samples, out: Samples) -> None:
        start = 0
        while start < len(dry):
            stop = min(len(dry), start + BLOCK - self._filled)
            piece = slice(start, stop)
            convolve(self._head, self._history, self._sums, self._filled, self._tile, dry[piece], out[piece])
            self._filled += stop - start
            if self._filled == BLOCK:
                self._begin_block()
            start = stop

    def _begin_block(self) -> None:
        if self._tail:
            np.add(self._tail.next_block(self._history[: 2 * BLOCK]), self._bias, out=self._sums[:BLOCK])
        self._history[:BLOCK] = self._history[BLOCK : 2 * BLOCK]
        self._filled = 0


class _Tail:
    def __init__(self, taps: Samples) -> None:
        partitions = np.pad(taps, (0, -len(taps) % BLOCK)).reshape(-1, BLOCK)
        spectra = np.fft.rfft(partitions.astype(np.float64), 2 * BLOCK)
        shape = (len(partitions), 2, round_up(BINS, LANES))
        self._filters, self._signals = aligned_zeros(*shape), aligned_zeros(*shape)
        self._filters[:, 0, :BINS], self._filters[:, 1, :BINS] = spectra.real, spectra.imag
        self._product = aligned_zeros(*shape[1:])
        # Any, because NumPy's annotations know its FFTs in double precision only.
        self._spectrum: Any = np.zeros(BINS, np.complex64)
        self._spectrum_rows = self._spectrum.view(np.float32).reshape(BINS, 2).T
        self._samples: Any = np.zeros(2 * BLOCK, np.float32)
        self._newest = 0

    def reset(self) -> None:
        self._signals.fill(0)

    def next_block(self, last_two_blocks: Samples) -> Samples:
        self._newest = (self._newest + 1) % len(self._signals)
        # With NumPy's default scaling, this FFT would convert to float64 in new arrays.
        np.fft.rfft(last_two_blocks, norm="ortho", out=self._spectrum)
        self._signals[self._newest, :, :BINS] = self._spectrum_rows
        sum_products(self._filters, self._signals, self._newest, self._product)
        self._spectrum_rows[:] = self._product[:, :BINS]
        np.fft.irfft(self._spectrum, norm="ortho", out=self._samples)
        return np.asarray(self._samples[BLOCK:])
