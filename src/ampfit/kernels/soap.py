"""A step of SOAP between two refreshes of its eigenbases. training/optimizers.py defines it.

`matrices` has a row for each weight matrix: its rows and columns, its start among the rotated gradients, and
the starts of its two bases and two covariances in `bases`. `bases`, `rotated` and each row of `scratch` end
in LANES spare floats.
"""

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.kernels.caching import block_jit, inline
from ampfit.kernels.simd import (
    LANES,
    broadcast,
    flush_denormals,
    fma,
    load,
    minimum,
    restore_denormals,
    splat,
    store,
)
from ampfit.kernels.simd.arithmetic import lane_numbers, where, where_positive
from ampfit.kernels.simd.tracing import kernel_side, primitive
from ampfit.kernels.simd.values import Memory, Value, Variable, steps, when

Indices = NDArray[np.int64]

_TILE_ROWS = 8


@kernel_side
@primitive
def _multiply(
    target: Memory, decay: Value, left: tuple[Memory, Value, Value], right: Memory, sizes: tuple[Value, ...]
) -> None:
    """target = decay * target + left @ right. `left` comes with its strides, so it may be a transpose."""
    (factors, down, along), (rows, inner, columns) = left, sizes
    for top in steps(0, rows, _TILE_ROWS):
        starts = [factors + minimum(top + row, rows - 1) * down for row in range(_TILE_ROWS)]
        for column in steps(0, columns, LANES):
            tile = [Variable(splat(0.0)) for _ in starts]
            for index in steps(0, inner):
                vector = load(right, index * columns + column)
                for start, cell in zip(starts, tile, strict=True):
                    cell.set(fma(broadcast(start, index * along), vector, cell.get()))
            inside = lane_numbers() < columns - column
            # Lanes past a row's end are the next row's, and get back what they held.
            for row, cell in enumerate(tile):
                with when(top + row < rows):
                    place = target + (top + row) * columns + column
                    new = where_positive(splat(decay), fma(load(place, 0), decay, cell.get()), cell.get())
                    store(place, 0, where(inside, new, load(place, 0)))


@inline
def _whitening(
    weights: Samples, covariance: Samples, size: int, settings: tuple[float, float, float]
) -> None:
    decay, damping, least_variance = settings
    largest = 0.0
    for index in range(size):
        largest = max(largest, covariance[index * (size + 1)])
    for index in range(size):
        weights[index] = (
            (1 - decay) / size / (covariance[index * (size + 1)] + damping * largest + least_variance)
        )


@block_jit
def observe(
    matrices: Indices,
    order: Indices,
    bases: Samples,
    scratch: Samples,
    gradient: Samples,
    rotated: Samples,
    settings: tuple[float, float, float],
) -> None:
    """Rotate the gradient, and add it to the covariances. `settings`: decay, damping and least variance."""
    flags, decay, (first, second, third) = (
        flush_denormals(),
        settings[0],
        (scratch[0], scratch[1], scratch[2]),
    )
    for index in range(len(matrices)):
        rows, columns, start, left, right, left_covariance, right_covariance = matrices[index]
        turned = rotated[start:]
        for cell in range(rows * columns):
            first[cell] = gradient[order[start + cell]]
        _multiply(second, 0.0, (bases[left:], 1, rows), first, (rows, rows, columns))
        _multiply(turned, 0.0, (second, columns, 1), bases[right:], (rows, columns, columns))
        _whitening(third, bases[left_covariance:], rows, settings)
        _whitening(third[rows:], bases[right_covariance:], columns, settings)
        for row in range(rows):
            for column in range(columns):
                first[row * columns + column] = turned[row * columns + column] * third[row]
                second[column * rows + row] = turned[row * columns + column] * third[rows + column]
        _multiply(bases[left_covariance:], decay, (turned, columns, 1), second, (rows, columns, rows))
        _multiply(bases[right_covariance:], decay, (turned, 1, columns), first, (columns, rows, columns))
    restore_denormals(flags)


@block_jit
def find_direction(
    matrices: Indices,
    order: Indices,
    bases: Samples,
    scratch: Samples,
    rotated: Samples,
    moments: tuple[Samples, Samples],
    settings: tuple[float, float, float, int],
    direction: Samples,
) -> None:
    """Adam's, rotated back. `settings`: its two betas, its epsilon and the step's number."""
    flags, (mean, square), (first, second) = flush_denormals(), moments, (scratch[0], scratch[1])
    mean_decay, square_decay, epsilon, count = settings
    mean_rate, square_rate = np.float32(1 - mean_decay), np.float32(1 - square_decay)
    mean_share, square_share = np.float32(1 - mean_decay**count), np.float32(1 - square_decay**count)
    for cell in range(len(mean)):
        mean[cell] += mean_rate * (rotated[cell] - mean[cell])
        square[cell] += square_rate * (rotated[cell] * rotated[cell] - square[cell])
        rotated[cell] = mean[cell] / (
            (np.sqrt(square[cell] / square_share) + np.float32(epsilon)) * mean_share
        )
    for index in range(len(matrices)):
        rows, columns, start, left, right, _, _ = matrices[index]
        _multiply(first, 0.0, (bases[left:], rows, 1), rotated[start:], (rows, rows, columns))
        for row in range(rows):
            for column in range(columns):
                second[column * rows + row] = first[row * columns + column]
        _multiply(first, 0.0, (bases[right:], columns, 1), second, (columns, columns, rows))
        for row in range(rows):
            for column in range(columns):
                direction[order[start + row * columns + column]] = first[column * rows + row]
    restore_denormals(flags)
