"""Single operations of playing, run through the kernel and compared with NumPy."""

import numpy as np
import pytest

from ampfit.kernels.simd import REGISTERS
from ampfit.kernels.wavenet.operations import GRANULE, TILE_VECTORS
from ampfit.kernels.wavenet.program import Program, taps
from ampfit.kernels.wavenet.run import play, player_state

SAMPLES = 5 * GRANULE
SOURCES = 11


@pytest.mark.parametrize("slope", [None, 0.25])
@pytest.mark.parametrize("count", [*TILE_VECTORS, 15])
def test_a_convolution_is_a_matrix_product_that_touches_nothing_else(count, slope):
    rng = np.random.default_rng(count)
    signals = rng.standard_normal((3, 16, SAMPLES), np.float32)
    weights = rng.standard_normal((count, SOURCES + 1), np.float32)
    target, tally, source = (tuple((16 * group + row) * SAMPLES for row in range(16)) for group in range(3))
    program, operands = Program(), {"addend": target[:count], "tally": tally[:count]}
    program.convolve(
        target[:count], weights[:, :-1], source[:SOURCES], weights[:, -1], slope=slope, **operands
    )

    expected = signals.astype(np.float64)
    summed = (
        weights[:, :-1] @ expected[2, :SOURCES, :-GRANULE] + weights[:, -1:] + expected[0, :count, :-GRANULE]
    )
    expected[0, :count, :-GRANULE] = summed if slope is None else np.maximum(summed, slope * summed)
    expected[1, :count, :-GRANULE] += expected[0, :count, :-GRANULE]

    state = player_state(SAMPLES, GRANULE, len(program.operations), source[0], target[0])
    dry, histories = signals[2, 0, :-GRANULE].copy(), np.empty((0, 2), np.int64)
    play(program.table(), signals.ravel(), state, program.weights(), histories, dry, np.empty_like(dry))
    np.testing.assert_allclose(signals, expected, rtol=1e-5, atol=3e-5)


@pytest.mark.parametrize(("rows", "vectors"), TILE_VECTORS.items())
def test_tiles_fit_the_register_file(rows, vectors):
    assert rows * vectors + vectors + 1 <= REGISTERS


def test_taps_run_from_the_oldest_to_the_newest():
    assert taps((100, 200), 3, 10) == (80, 90, 100, 180, 190, 200)
