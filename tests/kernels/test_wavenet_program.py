"""Single operations, run through the kernel and compared with NumPy."""

import numpy as np
import pytest

from ampfit.kernels.simd import LANES, REGISTERS, aligned_zeros
from ampfit.kernels.wavenet.barrier import new_team
from ampfit.kernels.wavenet.operations import GRANULE, TILE_VECTORS, Kind, tile_columns
from ampfit.kernels.wavenet.program import Program, Rows, rows_to_fetch
from ampfit.kernels.wavenet.run import train_stages

SAMPLES = 5 * GRANULE
SOURCES = 11
TILES_AND_A_MIX = [*TILE_VECTORS, 15]


class Bench:
    """Random signals in four groups of rows, random weights, and a program over them."""

    def __init__(self, count):
        rng = np.random.default_rng(count)
        self.signals = rng.standard_normal((4, 16, SAMPLES), np.float32)
        self.weights = rng.standard_normal((count, SOURCES + 1), np.float32)
        self.places = np.arange(self.weights.size).reshape(self.weights.shape)
        self.rows = [Rows(0, tuple((16 * group + row) * SAMPLES for row in range(16))) for group in range(4)]
        self.program = Program(self.weights.size, SAMPLES, prefetch=True)

    def run(self):
        """The signals afterwards, and the weights' gradient."""
        program, signals = self.program, self.signals.copy()
        program.end_stage(2 * GRANULE)
        sums, slots = aligned_zeros(len(program.slots) * LANES), aligned_zeros(len(program.slots))
        packed, origins = program.packer().pack(self.weights.ravel()), np.zeros(1, np.int64)
        stages = program.take_stages()
        train_stages(
            program.table(), signals.ravel(), origins, packed, stages, sums, slots, new_team(1), 0, 0
        )
        gradient = np.zeros(self.weights.size + 1)
        gradient[program.slots] = slots
        return signals, gradient[:-1].reshape(self.weights.shape)


FINISHES = {
    Kind.CONVOLVE: lambda summed, kept: summed,
    Kind.CONVOLVE_RECTIFIER: lambda summed, kept: np.maximum(summed, 0.25 * summed),
    Kind.CONVOLVE_RECTIFIER_BACKWARD: lambda summed, kept: summed * np.where(kept > 0, 1, 0.25),
    Kind.CONVOLVE_TANH_BACKWARD: lambda summed, kept: summed * (1 - kept**2),
}


@pytest.mark.parametrize("kind", FINISHES, ids=lambda kind: kind.name)
@pytest.mark.parametrize("count", TILES_AND_A_MIX)
def test_a_convolution_is_a_matrix_product_that_touches_nothing_else(count, kind):
    bench = Bench(count)
    target, tally, kept = (rows[:count] for rows in bench.rows[:3])
    options = {"bias": bench.places[:, -1], "kind": kind, "slope": 0.25, "kept": kept, "tally": tally}
    bench.program.convolve(
        target, bench.places[:, :-1], bench.rows[3][:SOURCES], GRANULE, addend=target, **options
    )

    expected = bench.signals.astype(np.float64)
    target, tally, kept = expected[:3, :count, GRANULE:]
    summed = bench.weights[:, :-1] @ expected[3, :SOURCES, GRANULE:] + bench.weights[:, -1:] + target
    target[:] = FINISHES[kind](summed, kept)
    tally += target
    np.testing.assert_allclose(bench.run()[0], expected, rtol=1e-5, atol=3e-5)


@pytest.mark.parametrize("count", TILES_AND_A_MIX)
def test_a_correlation_is_every_inner_product(count):
    bench = Bench(count)
    bench.program.correlate(bench.places, bench.rows[0][:count], bench.rows[1][: SOURCES + 1], GRANULE)
    expected = bench.signals[0, :count, GRANULE:] @ bench.signals[1, : SOURCES + 1, GRANULE:].T
    np.testing.assert_allclose(bench.run()[1], expected, atol=1e-4)


@pytest.mark.parametrize(("rows", "vectors"), TILE_VECTORS.items())
def test_tiles_fit_the_register_file(rows, vectors):
    for width in vectors, tile_columns(rows):
        assert rows * width + width + 1 <= REGISTERS


def test_taps_run_from_the_oldest_to_the_newest():
    assert Rows(0, (100, 200)).taps(3, 10).offsets == (80, 90, 100, 180, 190, 200)


def test_only_the_leading_tap_of_a_row_is_fetched():
    operands = [Rows(0, (1000, 5000)).taps(3, 10), Rows(1, (1000,))]
    assert rows_to_fetch(operands, 100) == [(0, 1000), (0, 5000), (1, 1000)]
