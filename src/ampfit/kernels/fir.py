"""The two inner loops of a long FIR filter: direct convolution, and a sum of products of spectra."""

from typing import Any

from ampfit.audio.signal import Samples
from ampfit.kernels.simd import (
    LANES,
    broadcast,
    flush_denormals,
    fma,
    jit,
    load,
    primitive,
    restore_denormals,
    store,
)
from ampfit.kernels.simd.values import Variable, steps

TILE_VECTORS = 4
TILE_SAMPLES = TILE_VECTORS * LANES


@primitive
def _convolve_tile(
    taps: Any, count: Any, history: Any, newest: Any, sums: Any, start: Any, tile: Any
) -> None:
    """Taps that lie LANES apart meet the same vectors of the signal, so they are taken together."""
    running = [Variable(load(sums, start + index * LANES)) for index in range(TILE_VECTORS)]
    shifts = range(1 - TILE_VECTORS, TILE_VECTORS)
    for first in steps(0, count, TILE_SAMPLES):
        for delay in steps(first, first + LANES):
            signal = {shift: load(history, newest - delay + shift * LANES) for shift in shifts}
            for later in range(TILE_VECTORS):
                tap = broadcast(taps, delay + later * LANES)
                for index, vector in enumerate(running):
                    vector.set(fma(tap, signal[index - later], vector.get()))
    for index, vector in enumerate(running):
        store(tile, index * LANES, vector.get())


@jit
def convolve(
    taps: Samples, history: Samples, sums: Samples, filled: int, tile: Samples, dry: Samples, out: Samples
) -> None:
    """Append `dry` to `history`, and write its convolution with `taps`, plus `sums`, to `out`.

    `history` holds the last block and the `filled` samples of this one; `sums` holds one block. Both have
    TILE_SAMPLES to spare, and `taps` is a multiple of that long.
    """
    flags = flush_denormals()
    newest = len(history) - len(sums) + filled
    for index in range(len(dry)):
        history[newest + index] = dry[index]
    for start in range(0, len(out), TILE_SAMPLES):
        _convolve_tile(taps, len(taps), history, newest + start, sums, filled + start, tile)
        for index in range(min(TILE_SAMPLES, len(out) - start)):
            out[start + index] = tile[index]
    restore_denormals(flags)


@jit
def sum_products(filters: Samples, signals: Samples, newest: int, result: Samples) -> None:
    """Sum each filter's spectrum times that of the signal as many blocks before the `newest`.

    A spectrum is (real or imaginary, bin), in whole vectors. `signals` is a ring.
    """
    flags = flush_denormals()
    count, _, bins = filters.shape
    for index in range(0, 2 * bins, LANES):
        store(result, index, 0.0)
    for age in range(count):
        taps, dry = 2 * bins * age, 2 * bins * ((newest - age) % count)
        for index in range(0, bins, LANES):
            a, b = load(filters, taps + index), load(filters, taps + bins + index)
            c, d = load(signals, dry + index), load(signals, dry + bins + index)
            store(result, index, fma(a, c, fma(-b, d, load(result, index))))
            store(result, bins + index, fma(a, d, fma(b, c, load(result, bins + index))))
    restore_denormals(flags)
