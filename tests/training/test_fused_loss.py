import numpy as np
import pytest

from ampfit.config.training import LossSettings
from ampfit.training.losses import Loss
from ampfit.training.steppers.fused_loss import fused_loss


@pytest.mark.parametrize("term", ["stft", "relative_stft"])
@pytest.mark.parametrize("shape", [(2, 8192), (1, 128), (3, 700), (19, 2049), (2, 100)])
@pytest.mark.parametrize("level", [1.0, 2e-3])
def test_it_is_the_loss_that_numpy_defines(term, shape, level):
    plain = Loss(LossSettings(**{"esr": 0.0, "relative_stft": 0.0, term: 1.0}), 48_000, 0.7)
    fused, rng = fused_loss(plain, shape[1]), np.random.default_rng(0)
    errors = []
    for step in range(6):
        wet, error = level * rng.standard_normal((2, *shape), np.float32)
        wet[0, 50:400] = error[0, 50:400] = 0
        (value, gradient), (expected, wanted) = (loss(wet + error / 5, wet, step) for loss in (fused, plain))
        assert value == pytest.approx(expected, rel=1e-4)
        errors.append(np.linalg.norm(gradient - wanted) / np.linalg.norm(wanted))
    # Each frame size has two tries: the gradient jumps where rounding takes a bin across a floor.
    assert np.reshape(errors, (2, 3)).min(axis=0).max() < 1e-3


@pytest.mark.parametrize("term", ["stft", "relative_stft"])
def test_a_diverged_prediction_shows_and_leaves_no_trace(term):
    fused = fused_loss(Loss(LossSettings(**{"esr": 0.0, "relative_stft": 0.0, term: 1.0}), 48_000, 1.0), 600)
    predicted, wet = np.random.default_rng(0).standard_normal((2, 2, 600), np.float32)
    clean = fused(predicted, wet)
    assert np.isnan(fused(predicted * np.nan, wet)[0])
    np.testing.assert_equal(fused(predicted, wet), clean)
