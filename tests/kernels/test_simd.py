import numba
import numpy as np
import pytest
from support.wavenets import core_fast_tanh

from ampfit.kernels import simd
from ampfit.kernels.simd import LANES, load, store
from ampfit.kernels.simd.arithmetic import fast_tanh_derivative
from ampfit.kernels.simd.values import Variable, register_file, steps, when

RAMP = np.arange(4 * LANES, dtype=np.float32) - LANES - 3
WIDE = np.concatenate([np.linspace(-20, 20, 1 << 16), np.geomspace(1e-20, 1e6, 1024)]).astype(np.float32)


def mapped(function, x):
    """`function` of each vector of x, through a compiled loop."""

    @numba.njit
    def kernel(x, out):
        for index in range(0, len(x), LANES):
            store(out, index, function(load(x, index)))

    out = np.empty_like(x)
    kernel(x, out)
    return out


def test_vectors_load_and_store_at_any_offset():
    @numba.njit
    def kernel(x, out):
        store(out, 1, load(x, 3))
        store(out, LANES + 2, simd.broadcast(x, 5))
        simd.prefetch(x, 1 << 40)

    out = np.zeros(2 * LANES + 3, np.float32)
    kernel(RAMP, out)
    assert out.tolist() == [0, *RAMP[3 : 3 + LANES], 0, *[RAMP[5]] * LANES, 0]


@pytest.mark.parametrize("array", [RAMP.astype(np.float64), RAMP[::2]])
def test_an_array_that_vectors_would_misread_is_refused(array):
    with pytest.raises((TypeError, numba.TypingError), match=r"float32 arrays|contiguous"):
        mapped(simd.tanh, array)


@pytest.mark.parametrize("wrap", [simd.inline, simd.primitive])
def test_operators_mean_what_they_do_in_numpy(wrap):
    def formula(x):
        x += 0.5
        return (3 - x) * abs(x) / 2 + -x * x - 7.0 / x

    np.testing.assert_allclose(mapped(wrap(formula), RAMP), formula(RAMP.copy()), rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (lambda x: simd.fma(x, 2.0, x), 3 * RAMP),
        (lambda x: simd.minimum(x, 2.0), np.minimum(RAMP, 2)),
        (lambda x: simd.maximum(x, 2.0), np.maximum(RAMP, 2)),
        (lambda x: simd.where_positive(x, 1.0, 0.25), np.where(RAMP > 0, 1, 0.25)),
        (lambda x: simd.splat(simd.total(x)), RAMP.reshape(-1, LANES).sum(axis=1).repeat(LANES)),
    ],
    ids=["fma", "minimum", "maximum", "where_positive", "total"],
)
def test_arithmetic_matches_numpy(formula, expected):
    np.testing.assert_array_equal(mapped(simd.primitive(formula), RAMP), expected)


def test_a_primitive_loops_and_branches_at_run_time():
    @simd.primitive
    def positive_sum(x, count):
        running = Variable(x[0] * 0.0)
        for index in steps(0, count, 2):
            with when(x[index] > 0):
                running.set(running.get() + x[index])
        return running.get(), count + 1

    result = numba.njit(lambda x: positive_sum(x, len(x)))(RAMP)
    assert result == (RAMP[::2].clip(0).sum(), len(RAMP) + 1)


def test_a_python_branch_on_a_run_time_value_is_refused():
    with pytest.raises((TypeError, numba.TypingError), match="cannot steer"):
        mapped(simd.primitive(lambda x: x if x > 0 else -x), RAMP)


def test_tanh_and_sigmoid_are_exact_to_float32():
    exact = WIDE.astype(np.float64)
    np.testing.assert_allclose(mapped(simd.tanh, WIDE), np.tanh(exact), rtol=5e-7)
    np.testing.assert_allclose(mapped(simd.sigmoid, WIDE), np.exp(-np.logaddexp(0, -exact)), atol=4e-7)


def test_tanh_saturates_at_infinity_and_passes_nan_on():
    result = mapped(simd.tanh, np.resize(np.float32([np.inf, -np.inf, np.nan]), LANES))
    np.testing.assert_allclose(result[:3], [1, -1, np.nan], rtol=5e-7)


def test_the_fast_activations_follow_nam_cores_formula():
    exact, step = WIDE.astype(np.float64), 1e-7
    slope = (core_fast_tanh(exact + step) - core_fast_tanh(exact - step)) / (2 * step)
    np.testing.assert_allclose(mapped(simd.fast_tanh, WIDE), core_fast_tanh(exact), rtol=1e-6)
    np.testing.assert_allclose(
        mapped(simd.fast_sigmoid, WIDE), core_fast_tanh(exact / 2) / 2 + 0.5, atol=1e-6
    )
    np.testing.assert_allclose(mapped(fast_tanh_derivative, WIDE), slope, atol=2e-6)


def test_denormals_are_flushed_until_the_flags_are_restored():
    @numba.njit
    def kernel(x, out):
        flags = simd.flush_denormals()
        store(out, 0, load(x, 0) * 0.25)
        simd.restore_denormals(flags)

    smallest_normal = np.full(LANES, np.finfo(np.float32).tiny)
    out = np.ones_like(smallest_normal)
    kernel(smallest_normal, out)
    assert not out.view(np.int32).any()
    assert (smallest_normal * 0.25).view(np.int32).all()


def test_aligned_zeros_start_on_a_cache_line():
    for size in range(1, 40):
        zeros = simd.aligned_zeros(size, 3)
        assert (zeros.shape, zeros.ctypes.data % 64, zeros.any()) == ((size, 3), 0, False)


@pytest.mark.parametrize(
    ("architecture", "features", "expected"),
    [
        ("x86_64", "+avx,+avx2,+avx512f", (16, 32)),
        ("x86_64", "+avx,+avx2,-avx512f", (8, 16)),
        ("x86_64", "", (4, 16)),
        ("aarch64", "", (4, 32)),
    ],
)
def test_the_register_file_follows_the_target(architecture, features, expected):
    assert register_file(architecture, features) == expected
