import numpy as np
import pytest
import torch
from auraloss.freq import MultiResolutionSTFTLoss
from auraloss.time import DCLoss, ESRLoss, LogCoshLoss

from ampfit.config.base import parse
from ampfit.config.training import LossSettings
from ampfit.dsp.weighting import weighting_taps
from ampfit.errors import ConfigError
from ampfit.training.loss import FRAME_SIZES
from ampfit.training.steppers.fused_loss import FusedLoss
from ampfit.training.steppers.torch_audio import TorchLoss

RATE = 16000
TERMS = ("esr", "weighted_esr", "mse", "dc", "log_cosh", "stft", "relative_stft")


def settings(**weights):
    return LossSettings.model_construct(**dict.fromkeys(TERMS, 0.0) | weights)


def signals(rows=3, samples=4096):
    generator = np.random.default_rng(0)
    wet = generator.standard_normal((rows, samples), np.float32)
    return 0.8 * wet + 0.2 + 0.3 * generator.standard_normal(wet.shape, np.float32), wet


def filtered(signal, taps):
    padded = torch.nn.functional.pad(signal, (len(taps) - 1, 0))
    return torch.nn.functional.conv1d(padded[:, None], torch.tensor(taps).flip(0)[None, None])[:, 0]


def pooled_esr(predicted, wet):
    return ESRLoss()(predicted.flatten(), wet.flatten())


def weighted_by(weighting):
    taps = weighting_taps(weighting, RATE)
    return lambda predicted, wet: pooled_esr(filtered(predicted, taps), filtered(wet, taps))


def assert_matches_autograd(ours, reference, predicted, wet):
    tensor = torch.tensor(predicted, requires_grad=True)
    expected = reference(tensor, torch.tensor(wet))
    expected.backward()
    value, gradient = ours(predicted, wet)
    assert value == pytest.approx(expected.item(), rel=1e-4)
    assert gradient.dtype == np.float32
    assert np.linalg.norm(gradient - tensor.grad.numpy()) < 1e-3 * np.linalg.norm(gradient)


@pytest.mark.parametrize(
    ("weights", "reference"),
    [
        ({"esr": 1}, pooled_esr),
        ({"mse": 1}, torch.nn.MSELoss()),
        ({"log_cosh": 1}, LogCoshLoss()),
        ({"weighted_esr": 1}, weighted_by("pre_emphasis")),
        ({"weighted_esr": 1, "weighting": "low_passed_a_weighting"}, weighted_by("low_passed_a_weighting")),
        (
            {"esr": 0.5, "mse": 3},
            lambda predicted, wet: pooled_esr(predicted, wet) / 2 + 3 * ((predicted - wet) ** 2).mean(),
        ),
    ],
)
def test_terms_match_auraloss_and_autograd(weights, reference):
    assert_matches_autograd(FusedLoss(settings(**weights), RATE, wet_rms=1), reference, *signals())


def test_dc_matches_auraloss():
    predicted, wet = signals()
    wet /= np.sqrt(np.mean(wet**2, axis=1, keepdims=True))  # auraloss divides row by row
    assert_matches_autograd(FusedLoss(settings(dc=1), RATE, wet_rms=1), DCLoss(), predicted, wet)


@pytest.mark.parametrize("size", FRAME_SIZES)
def test_stft_matches_auraloss(size):
    predicted, wet = signals()
    # auraloss pads each end by reflection, and ours does not: silent ends make the two alike.
    for signal in (predicted, wet):
        signal[:, : size // 2 + 1] = signal[:, -size // 2 - 1 :] = 0
    theirs = MultiResolutionSTFTLoss([size], [size // 2], [size], eps=1e-6 * 0.375 * size)
    padding = ((0, 0), (size // 2, size // 2))
    value, _ = FusedLoss(settings(stft=1), RATE, 1)(
        np.pad(predicted, padding), np.pad(wet, padding), FRAME_SIZES.index(size)
    )
    assert value == pytest.approx(
        theirs(torch.tensor(predicted)[:, None], torch.tensor(wet)[:, None]).item(), rel=1e-4
    )


def test_stft_gradient_matches_autograd():
    def one_size(predicted, wet, size):
        ours, theirs = (
            torch.stft(
                signal, size, size // 2, window=torch.hann_window(size), center=False, return_complex=True
            ).abs()
            for signal in (predicted, wet)
        )
        return (ours - theirs).norm() / theirs.norm() + (ours / theirs).log().abs().mean()

    def reference(predicted, wet):
        return sum(one_size(predicted, wet, size) for size in FRAME_SIZES) / len(FRAME_SIZES)

    def three_steps(predicted, wet):
        values, gradients = zip(
            *(FusedLoss(settings(stft=1), RATE, 1)(predicted, wet, step) for step in (4, 5, 6)), strict=True
        )
        return np.mean(values), np.mean(gradients, axis=0)

    assert_matches_autograd(three_steps, reference, *signals(samples=4100))


def test_every_term_hears_the_emphasis_and_the_level():
    taps = np.random.default_rng(1).standard_normal(30, np.float32)

    def reference(predicted, wet):
        return ((filtered(predicted - wet, taps) / 4) ** 2).mean()

    assert_matches_autograd(FusedLoss(settings(mse=1), RATE, wet_rms=4, emphasis=taps), reference, *signals())


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("samples", [1, 31, 2048])
@pytest.mark.parametrize("hiss", [0.0, 0.01])
def test_silent_windows_stay_tame(term, samples, hiss):
    predicted, wet = signals(samples=samples)
    value, gradient = FusedLoss(settings(**{term: 1}), RATE, wet_rms=1)(hiss * predicted, 0 * wet)
    assert 0 <= value < 10
    steepest = {"stft": 1000, "relative_stft": 1000, "weighted_esr": 20}.get(
        term, 10
    )  # these are meant to hear hiss
    assert np.linalg.norm(gradient) * np.sqrt(gradient.size) < steepest


def test_a_loss_that_teaches_nothing_is_refused():
    with pytest.raises(ConfigError, match="nothing would be learnt"):
        parse(LossSettings, {"esr": 0, "relative_stft": 0, "dc": 1}, "loss")


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("taps", [0, 30])
def test_every_term_is_the_same_in_pytorch(term, taps):
    emphasis = np.random.default_rng(1).standard_normal(taps, np.float32) if taps else None
    arguments = settings(**{term: 0.7}, weighting="a_weighting"), RATE, 2, emphasis
    ours, theirs = FusedLoss(*arguments), TorchLoss(*arguments)
    for shape, level in [
        ((3, 1), 1),
        ((3, 31), 1),
        ((1, 128), 1),
        ((19, 700), 2e-3),
        ((3, 2100), 1),
        ((3, 2100), 0),
    ]:
        predicted, wet = signals(*shape)
        for step in range(3):
            value, gradient = theirs(torch.tensor(predicted), torch.tensor(level * wet), step)
            expected, wanted = ours(predicted, level * wet, step)
            assert float(value) == pytest.approx(expected, rel=1e-3)
            assert np.linalg.norm(wanted - gradient.numpy()) <= 5e-3 * np.linalg.norm(wanted)


@pytest.mark.parametrize("term", ["stft", "relative_stft"])
def test_a_diverged_prediction_shows_and_leaves_no_trace(term):
    loss, (predicted, wet) = FusedLoss(settings(**{term: 1}), RATE, 1), signals(2, 600)
    clean = loss(predicted, wet)
    assert np.isnan(loss(predicted * np.nan, wet)[0])
    np.testing.assert_equal(loss(predicted, wet), clean)


def test_every_weight_of_the_loss_is_a_term_that_is_tested():
    assert set(LossSettings.model_fields) == {
        *TERMS,
        *("silence", "hot_input", "aliasing"),
        "weighting",
        "pre_emphasis",
    }  # see test_probes.py
