"""The spectral terms of the loss, and their gradients. Frames overlap by half, and are a power of two.

Each lane holds two frames, as the real and the imaginary part of one FFT, so no butterfly crosses lanes.
A spectrum is (groups of 2 x LANES frames, bins, 2, real and imaginary, LANES). Spare frames are silent.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.kernels.caching import block_jit
from ampfit.kernels.simd import (
    LANES,
    broadcast,
    fma,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
    where_positive,
)
from ampfit.kernels.simd.arithmetic import square_root, transposed, where
from ampfit.kernels.simd.tracing import kernel_side, primitive
from ampfit.kernels.simd.values import Memory, Value, Variable, steps

Indices = NDArray[np.int64]
Tables = tuple[Samples, Samples, Indices, Indices, Samples]  # the arrays of a `_Plan`

PAIR = 2 * LANES  # floats in a vector of complex numbers, and frames in a group


class _Plan(NamedTuple):
    window: Memory
    twiddles: Memory  # half a turn, clockwise
    reversals: Memory  # where the FFT leaves each bin, and the first again
    starts: Memory  # of each frame, in the flat signal
    work: Memory
    size: Value
    frames: Value
    stages: Value

    def groups(self, spectrum: Memory) -> Iterator[tuple[Value, Memory]]:
        """The first frame of each, and its bins."""
        for first in steps(0, self.frames, PAIR):
            yield first, spectrum + first * (self.size + 2)

    def squares(self, first: Value) -> Iterator[tuple[list[Value], list[Value], list[Memory]]]:
        """LANES samples of LANES frames: each frame's start and gains, and each sample's cell."""
        for part in steps(0, PAIR, LANES):
            frames = [first + part + lane for lane in range(LANES)]
            starts = [self.starts[minimum(frame, self.frames - 1)] for frame in frames]
            halves = [where(frame < self.frames, 0.5, 0.0) for frame in frames]
            for time in steps(0, self.size, LANES):
                cells = [self.work + (time + lane) * PAIR + part for lane in range(LANES)]
                yield (
                    [start + time for start in starts],
                    [load(self.window, time) * half for half in halves],
                    cells,
                )

    def bins(self, spectrum: Memory) -> Iterator[tuple[Memory, Memory, Memory]]:
        """Each bin in the spectrum, and its positive and negative frequency in the FFT."""
        for index in steps(0, self.size / 2 + 1):
            here, mirrored = (self.work + self.reversals[n] * PAIR for n in (index, self.size - index))
            yield spectrum + index * 2 * PAIR, here, mirrored

    def butterflies(self, falling: bool) -> Iterator[tuple[Memory, Memory, Value, Value]]:
        half = Variable(self.size / 2 if falling else self.size / self.size)
        for _ in steps(0, self.stages):
            span = half.get()
            turn = self.size / span
            for block in steps(0, self.size, 2 * span):
                for index in steps(0, span):
                    upper, twiddle = self.work + (block + index) * PAIR, self.twiddles + index * turn
                    yield upper, upper + span * PAIR, broadcast(twiddle, 0), broadcast(twiddle, 1)
            half.set(span / 2 if falling else span * 2)


def _get(number: Memory) -> tuple[Value, Value]:
    return load(number, 0), load(number, LANES)


def _put(number: Memory, real: Value, imaginary: Value) -> None:
    store(number, 0, real)
    store(number, LANES, imaginary)


def _analyse(plan: _Plan, signal: Memory, spectrum: Memory) -> None:
    for first, bins in plan.groups(spectrum):
        for places, gains, cells in plan.squares(first):
            windowed = [load(signal, place) * gain for place, gain in zip(places, gains, strict=True)]
            for cell, vector in zip(cells, transposed(windowed), strict=True):
                store(cell, 0, vector)
        for upper, lower, cosine, sine in plan.butterflies(falling=True):
            (a, b), (c, d) = _get(upper), _get(lower)
            _put(upper, a + c, b + d)
            _put(lower, fma(a - c, cosine, (d - b) * sine), fma(a - c, sine, (b - d) * cosine))
        for out, here, mirrored in plan.bins(bins):
            (a, b), (c, d) = _get(here), _get(mirrored)
            _put(out, a + c, b - d)
            _put(out + PAIR, b + d, c - a)


def _analyse_backwards(plan: _Plan, spectrum: Memory, gradient: Memory) -> None:
    """The transpose of `_analyse`, step by step, added to `gradient`."""
    for first, bins in plan.groups(spectrum):
        for cell in steps(0, plan.size * PAIR, LANES):
            store(plan.work, cell, 0.0)
        for given, here, mirrored in plan.bins(bins):
            (a, b), (c, d) = _get(given), _get(given + PAIR)
            for number, real, imaginary in (here, a - d, b + c), (mirrored, a + d, c - b):
                _put(number, load(number, 0) + real, load(number, LANES) + imaginary)
        for upper, lower, cosine, sine in plan.butterflies(falling=False):
            (a, b), (c, d) = _get(upper), _get(lower)
            real, imaginary = fma(c, cosine, d * sine), fma(d, cosine, -c * sine)
            _put(upper, a + real, b + imaginary)
            _put(lower, a - real, b - imaginary)
        for places, gains, cells in plan.squares(first):
            for place, gain, vector in zip(
                places, gains, transposed([load(n, 0) for n in cells]), strict=True
            ):
                store(gradient, place, fma(vector, gain, load(gradient, place)))


@kernel_side
@primitive
def _either_way(
    tables: tuple[Memory, ...], sizes: tuple[Value, ...], signal: Memory, spectrum: Memory, backwards: Value
) -> None:
    plan = _Plan(*tables, *sizes)  # type: ignore[arg-type]
    for _ in steps(0, backwards):
        _analyse_backwards(plan, spectrum, signal)
    for _ in steps(backwards, 1):
        _analyse(plan, signal, spectrum)


@block_jit
def transform(
    tables: Tables, sizes: tuple[int, int, int], signal: Samples, spectrum: Samples, backwards: int
) -> None:
    """The short-time Fourier transform or, `backwards`, its transpose added to the signal."""
    _either_way(tables, sizes, signal, spectrum, backwards)


def _powers(spectra: tuple[Memory, Memory], count: Value) -> Iterator[tuple[Value, Value, Value]]:
    for cell in steps(0, count, LANES):
        (a, b), (c, d) = (_get(spectrum + 2 * cell) for spectrum in spectra)
        yield cell, fma(a, a, b * b), fma(c, c, d * d)


def _scale(number: Memory, gain: Value) -> None:
    _put(number, *(part * gain for part in _get(number)))


@kernel_side
@primitive
def _relative(
    spectra: tuple[Memory, Memory], ratios: Memory, count: Value, floor: Value, bins: Value
) -> None:
    for cell, power, wet_power in _powers(spectra, count):
        store(ratios, cell, power / (wet_power + floor))
        _scale(spectra[0] + 2 * cell, 2.0 / ((wet_power + floor + power) * bins))


@block_jit
def relative_gradient(error: Samples, wet: Samples, ratios: Samples, floor: float, bins: int) -> None:
    """The error's spectrum becomes its gradient. The term is the mean of log(1 + ratios)."""
    _relative((error, wet), ratios, len(ratios), floor, bins)


@kernel_side
@primitive
def _distance(
    spectra: tuple[Memory, Memory], ratios: Memory, count: Value, floors: tuple[Value, Value], bins: Value
) -> Value:
    floor, least_scale = floors
    squares = [Variable(splat(0.0)) for _ in range(2)]
    for _, *powers in _powers(spectra, count):
        magnitude, target = (maximum(square_root(power), floor) for power in powers)
        squares[0].set(fma(magnitude - target, magnitude - target, squares[0].get()))
        squares[1].set(fma(target, target, squares[1].get()))
    distance, spare = square_root(total(squares[0].get())), (count - bins) * floor * floor
    scale = maximum(square_root(maximum(total(squares[1].get()) - spare, 0.0)), least_scale)
    for cell, *powers in _powers(spectra, count):
        magnitude, target = (maximum(square_root(power), floor) for power in powers)
        difference = magnitude - target
        sign = where_positive(difference, 1.0, where_positive(-difference, -1.0, 0.0))
        gain = difference / (scale * maximum(distance, floor)) + sign / (magnitude * bins)
        store(ratios, cell, magnitude / target)
        _scale(spectra[0] + 2 * cell, where_positive(magnitude - floor, gain / magnitude, 0.0))
    return distance / scale


@block_jit
def distance_gradient(
    predicted: Samples, wet: Samples, ratios: Samples, floors: tuple[float, float], bins: int
) -> float:
    """The prediction's spectrum becomes its gradient. The term is the result plus the mean of |log(ratios)|.

    `floors` are the least magnitude of a bin, and the least norm of the wet spectrum.
    """
    return float(_distance((predicted, wet), ratios, len(ratios), floors, bins))
