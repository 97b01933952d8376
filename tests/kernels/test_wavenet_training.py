"""The parts of the training passes. tests/models/test_wavenet_fused.py holds the whole to PyTorch."""

import numpy as np
import pytest

from ampfit.kernels.simd import LANES, REGISTERS
from ampfit.kernels.wavenet.training import products
from ampfit.kernels.wavenet.training.layout import Convolution, Layout, Need, choose_layouts
from ampfit.kernels.wavenet.training.winograd import SCHEMES, Transforms


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_a_scheme_filters_and_its_transpose_gives_the_taps_gradient(scheme):
    rng, exact = np.random.default_rng(0), Transforms(scheme, float, lambda a, b, c: a * b + c)
    taps, inputs, gradient = (rng.standard_normal(n) for n in (scheme.taps, scheme.points, scheme.outputs))
    at_points = np.array([value for _, value in sorted(exact.of_inputs(inputs.__getitem__))])
    outputs = exact.from_points(scheme.of_taps @ taps * at_points)
    np.testing.assert_allclose(outputs, np.correlate(inputs, taps), atol=1e-10)
    of_taps = scheme.of_taps.T @ (exact.of_outputs(gradient) * at_points)
    np.testing.assert_allclose(of_taps, np.correlate(inputs, gradient), atol=1e-10)


@pytest.mark.parametrize("step", [1, 7, 60, 500])
def test_tiles_cover_each_frame_once(step):
    frames = (Layout(200, True).tile_starts(5, step)[:, None] + step * np.arange(5)).ravel()
    assert sorted(frames[frames < 200]) == list(range(200))


def test_frames_before_a_fold_are_the_lanes_before():
    frames, stride = 2 * LANES, 3 * LANES
    signal = np.zeros((frames + 2, 3, LANES))
    signal[1:-1, 1] = np.arange(frames * LANES).reshape(LANES, frames).T
    for frame in (-1, -frames - 3):
        place = (frames + 1) * stride + Layout(frames, True).places(np.array(frame), stride, None) + LANES
        times = frame + frames * np.arange(LANES)
        np.testing.assert_equal(signal.ravel()[place : place + LANES][times >= 0], times[times >= 0])


def test_layers_after_a_long_one_get_a_shorter_layout():
    short, long = Convolution(3, 1, 8, 8), Convolution(3, 3001, 8, 8)
    layouts = choose_layouts([Need(long, 10_000, True), *[Need(short, 3998, True)] * 4])
    assert layouts == [Layout.holding(10_000, True), *[Layout.holding(3998, True)] * 4]


def test_tiles_fit_the_register_file():
    tiles = (
        (products.PRODUCT_ROWS[0], products.TILE_FRAMES),
        (products.CORRELATION_ROWS[0], products.CORRELATION_COLUMNS),
    )
    assert all(rows * width + width + 1 <= REGISTERS for rows, width in tiles)
