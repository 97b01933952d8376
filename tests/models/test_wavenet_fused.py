import numpy as np
import pytest
from support.wavenets import PRESETS, random_spec, random_weights, reference, relative_error

from ampfit.models.model import flatten, unflatten
from ampfit.models.wavenet import WaveNetSettings, WaveNetSpec
from ampfit.models.wavenet import fused as wavenet_fused
from ampfit.models.wavenet.forward import layouts_for
from ampfit.models.wavenet.fused import FusedWaveNet

SMALL = WaveNetSettings(layers=5, channels=5, dilations=(1, 7, 90), head_kernel=3).spec()


def random_step(spec, batch, window, rng):
    dry = rng.standard_normal((batch, spec.context_samples + window), np.float32)
    return random_weights(spec, rng), dry, rng.standard_normal((batch, window), np.float32)


def step(fused, spec, weights, dry, output_gradient):
    return fused.forward(flatten(spec, weights), dry).copy(), fused.backward(output_gradient)


def assert_matches_autograd(spec, batch, window, threads, rng, as_played=False):
    fused = FusedWaveNet(spec, batch, window, threads, as_played)
    step(fused, spec, *random_step(spec, batch, window, rng))  # what this leaves behind must not matter
    inputs = random_step(spec, batch, window, rng)
    output, gradient = step(fused, spec, *inputs)
    expected_output, expected_gradient = reference(spec, *inputs, as_played)
    assert relative_error(output, expected_output) < 1e-5
    assert relative_error(gradient, expected_gradient) < 1e-4
    # Each tensor by itself too, or a wrong small one would hide behind the large ones.
    floor = 1e-6 * np.linalg.norm(expected_gradient)
    actual = unflatten(spec, gradient)
    for name, expected in unflatten(spec, expected_gradient).items():
        assert np.linalg.norm(actual[name] - expected) <= 1e-4 * np.linalg.norm(expected) + floor, name


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.services) for seed in range(10, 40))]
)
def test_random_shapes_match_autograd(seed):
    rng = np.random.default_rng(seed)
    batch, window, threads = (int(rng.integers(1, high)) for high in (4, 700, 4))
    assert_matches_autograd(random_spec(rng), batch, window, threads, rng, as_played=seed % 3 == 0)


@pytest.mark.parametrize("name", PRESETS)
def test_presets_match_autograd(name):
    assert_matches_autograd(PRESETS[name], 1, 301, 1, np.random.default_rng(0))


@pytest.mark.parametrize(("batch", "threads"), [(1, 2), (1, 3), (3, 2), (2, 5), (6, 4)])
def test_threads_that_share_a_window_match_autograd(batch, threads):
    rng = np.random.default_rng(batch * threads)
    assert_matches_autograd(random_spec(rng), batch, 3100, threads, rng)


@pytest.mark.services
def test_a_window_that_is_folded_several_times_matches_autograd():
    # With a rectifier, rounding would put one of this many samples on the other side of its kink.
    spec = WaveNetSpec(arrays=(PRESETS["a2"].arrays[0].model_copy(update={"activation": "tanh"}),))
    assert len(set(layouts_for(spec, 4000))) > 2
    assert_matches_autograd(spec, 1, 4000, 2, np.random.default_rng(0))


def test_one_output_sample_is_enough():
    assert_matches_autograd(SMALL, 1, 1, 2, np.random.default_rng(0))


def test_a_step_repeats_bit_for_bit():
    inputs = random_step(SMALL, 5, 2100, np.random.default_rng(0))
    fused = FusedWaveNet(SMALL, 5, 2100, 2)
    first = step(FusedWaveNet(SMALL, 5, 2100, 2), SMALL, *inputs)
    for _ in range(20):
        np.testing.assert_equal(step(fused, SMALL, *inputs), first)


def test_a_diverged_step_shows_and_leaves_no_trace():
    weights, dry, output_gradient = random_step(SMALL, 1, 100, np.random.default_rng(0))
    fused = FusedWaveNet(SMALL, 1, 100, 1)
    clean = step(fused, SMALL, weights, dry, output_gradient)
    broken = {**weights, "0.0.dilated.bias": weights["0.0.dilated.bias"] * np.nan}
    assert np.isnan(step(fused, SMALL, broken, dry, output_gradient * np.nan)[0]).all()
    np.testing.assert_equal(step(fused, SMALL, weights, dry, output_gradient), clean)


def test_a_shut_gate_has_a_finite_gradient():
    weights, *signals = random_step(SMALL, 1, 100, np.random.default_rng(0))
    weights["0.1.dilated.bias"][5:] = [-8, -14, -16, -30, -1e4]
    _, gradient = step(FusedWaveNet(SMALL, 1, 100, 1), SMALL, weights, *signals)
    assert relative_error(gradient, reference(SMALL, weights, *signals)[1]) < 1e-4


def test_ctrl_c_releases_the_team(monkeypatch):
    inputs = random_step(SMALL, 1, 2100, np.random.default_rng(0))
    fused, train_stages = FusedWaveNet(SMALL, 1, 2100, 2), wavenet_fused.train_stages

    def interrupted(*arguments):
        if arguments[-2] == 0:
            raise KeyboardInterrupt
        return train_stages(*arguments)

    monkeypatch.setattr(wavenet_fused, "train_stages", interrupted)
    with pytest.raises(KeyboardInterrupt):
        step(fused, SMALL, *inputs)


def test_a_batch_of_the_wrong_shape_is_refused():
    weights, dry, _ = random_step(SMALL, 1, 100, np.random.default_rng(0))
    with pytest.raises(ValueError, match="dry batch"):
        FusedWaveNet(SMALL, 2, 100, 1).forward(flatten(SMALL, weights), dry)
