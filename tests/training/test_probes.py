from functools import partial

import numpy as np
import pytest
import torch
from scipy.signal import butter, sosfilt
from support.training import LSTM, RATE, WAVENET, overdriven, standard_loss, tiny_job, tiny_parts, tiny_recipe

from ampfit.audio.parts import Segment, joined_wet
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.spectra import aliasing_db
from ampfit.models.engine import play
from ampfit.models.wavenet import WaveNetSettings
from ampfit.training.batches import Probes
from ampfit.training.limits import measure_limits
from ampfit.training.network import remove_idle_dc, train_network
from ampfit.training.setup import set_up
from ampfit.training.steppers.fused_loss import FusedLoss
from ampfit.training.steppers.torch_audio import TorchLoss

RECTIFIED = WaveNetSettings(layers=3, channels=4, activation="leaky_relu", gated=False, mixer=False)
PROBES = {"silence": 0.01, "hot_input": 0.1, "aliasing": 0.01}


def notes(seconds=4):
    """Decaying notes of many pitches and levels."""
    generator, time = np.random.default_rng(0), np.arange(RATE // 4) / RATE
    played = [
        generator.uniform(0.05, 0.4)
        * np.exp(-6 * time)
        * np.sin(2 * np.pi * generator.uniform(90, 700) * time)
        for _ in range(4 * seconds)
    ]
    return np.concatenate(played).astype(np.float32)


def limits(device):
    dry = notes(8)
    wet = device(dry).astype(np.float32)
    return measure_limits((Segment("take", dry, wet),), RATE, float(dry.std()), float(wet.mean()))


def train(network, parts, steps=800, backend="fused", optimizer=None, **loss):
    recipe = tiny_recipe({"stft": 0} | loss, optimizer, steps=steps)
    return train_network(parts, network, recipe, tiny_job(backend))


def test_a_clipper_gets_a_ceiling_a_filter_stays_linear_and_a_mild_curve_is_left_alone():
    clipper = limits(lambda dry: 0.3 * np.tanh(30 * dry))
    assert (clipper.wet_peak, clipper.linear_error) == (pytest.approx(0.3, abs=1e-3), None)
    assert clipper.growth < 0.01
    filtered = limits(partial(sosfilt, butter(2, 300, fs=RATE, output="sos")))
    assert filtered.growth is None
    assert filtered.linear_error < 0.005
    mild = limits(lambda dry: dry + dry**2 * 2)
    assert (mild.growth, mild.linear_error) == (None, None)


def test_a_converters_offset_is_there_at_rest_and_that_of_lopsided_clipping_is_not():
    assert limits(lambda dry: np.tanh(5 * dry) + 0.1).idle == pytest.approx(0.1, abs=5e-3)
    assert limits(lambda dry: np.maximum(dry, -0.05)).idle == 0


@pytest.mark.parametrize("network", [WAVENET, LSTM], ids=["wavenet", "lstm"])
def test_it_rests_at_zero_although_it_never_heard_silence(network):
    parts = tiny_parts(lambda dry, wet: (dry, wet - np.float32(wet.mean())))
    plain, probed = (train(network, parts, 400, silence=weight).model for weight in (0, 0.1))
    silence = np.zeros(RATE, np.float32)
    assert np.abs(play(plain, silence)).max() > 1e-3
    assert np.abs(play(probed, silence)).max() < 1e-4
    if network is LSTM:
        assert np.abs(play(probed, silence, as_played=True)).max() < 1e-4


def test_a_boost_stays_near_the_ceiling_of_a_device_that_saturates():
    parts = tiny_parts(lambda dry, _: (notes()[: len(dry)], np.tanh(30 * notes()[: len(dry)])), (16000,))
    plain, probed = (
        np.abs(play(train(RECTIFIED, parts, hot_input=weight).model, 6 * notes())).max()
        for weight in (0, 0.2)
    )
    assert probed < 1.4 < plain


@pytest.mark.services
def test_a_linear_device_stays_linear_under_a_boost():
    def device(dry):
        return np.convolve(dry, [0.5, -0.3, 0.1])[: len(dry)].astype(np.float32)

    parts, hot = tiny_parts(lambda dry, _: (dry, device(dry))), 4 * overdriven(4000, 7)[0]
    plain, probed = (
        esr(device(hot), play(train(RECTIFIED, parts, hot_input=w).model, hot)) for w in (0, 0.1)
    )
    assert probed < min(0.001, plain / 4)


@pytest.mark.services
def test_tones_take_aliasing_away():
    plain, probed = (train(RECTIFIED, tiny_parts(), aliasing=weight).model for weight in (0, 5))
    levels = [aliasing_db(partial(play, model), RATE, 0.2) for model in (plain, probed)]
    assert levels[1] < levels[0] - 3


def test_imitated_hiss_pleases_a_distance_of_magnitudes_but_not_the_relative_error():
    hiss, imitation = 0.01 * np.random.default_rng(0).standard_normal((2, 1, 8000), np.float32)
    clean = 5 * notes(1)[None]
    wet = clean + hiss
    distance, relative = (
        FusedLoss(standard_loss(esr=0, **terms), RATE, 1)
        for terms in ({"stft": 1}, {"stft": 0, "relative_stft": 1})
    )
    assert distance(clean + imitation, wet, 1)[0] < distance(clean, wet, 1)[0]
    assert relative(clean + imitation, wet, 1)[0] > 1.3 * relative(clean, wet, 1)[0]


def test_the_probes_gradient_is_autograds():
    batch = set_up(tiny_parts(), WAVENET, tiny_recipe(PROBES, batch=32), tiny_job()).batch(0, 0.0)
    assert len(batch.probes.weights) == 3  # two tones and silence: noise says nothing of hot input
    assert not batch.scored[:3].any()
    played = 9 * np.random.default_rng(0).standard_normal(batch.wet.shape, np.float32)
    played[:2] = batch.probes.low[:2] + played[:2] / 5000  # too faint for their level to count
    arguments, arrays = (standard_loss(stft=0), RATE, 2.0), (played, batch.wet, batch.scored)
    value, gradient = FusedLoss(*arguments).of_chunk(*arrays, batch.probes, slice(None), 0)
    leaf, *tensors = map(torch.tensor, arrays)
    probes = Probes(*map(torch.tensor, batch.probes))
    expected, _ = TorchLoss(*arguments).of_chunk(leaf.requires_grad_(), *tensors, probes, slice(None), 0)
    expected.backward()
    assert value == pytest.approx(expected.item(), rel=1e-4)
    for rows in (slice(3), slice(3, None)):
        np.testing.assert_allclose(gradient[rows], leaf.grad[rows], atol=1e-3 * np.abs(gradient[rows]).max())


def test_aliases_count_against_their_own_tone():
    phase = 2 * np.pi * np.arange(256, dtype=np.float32)[None] / 256
    zeros, between = np.zeros_like(phase), np.float32(np.arange(129)[None] % 31 > 0)
    probes, loss = (
        Probes(zeros, zeros, between, np.ones(1, np.float32)),
        FusedLoss(standard_loss(stft=0), RATE, 1.0),
    )
    for level in (1, 10):
        played = level * (np.sin(31 * phase) + 0.1 * np.sin(8 * phase))
        assert loss.of_chunk(played, zeros, zeros, probes, slice(None), 0)[0] == pytest.approx(
            0.096, abs=0.002
        )


@pytest.mark.parametrize("network", [WAVENET, LSTM], ids=["wavenet", "lstm"])
def test_both_steppers_train_alike_with_probes(network):
    fused, eager = (
        train(network, tiny_parts(), 16, backend, {"name": "adam"}, **PROBES)
        for backend in ("fused", "torch")
    )
    for ours, theirs in zip(fused.curve, eager.curve, strict=True):
        assert ours.train_loss == pytest.approx(theirs.train_loss, rel=1e-3)


@pytest.mark.parametrize(("batch", "window_seconds"), [(1, 0.032), (8, 0.001), (8, 5)])
def test_probes_fit_any_batch_and_takes_shorter_than_a_window(batch, window_seconds):
    parts = tiny_parts(train_lengths=(900, 40))
    recipe = tiny_recipe(PROBES, steps=40, batch=batch, window_seconds=window_seconds)
    trained = train_network(parts, WAVENET, recipe, tiny_job())
    assert trained.validation_esr < esr(joined_wet(parts.validation), 0 * joined_wet(parts.validation))


@pytest.mark.parametrize(
    ("dc", "error", "left"),
    [(0.03, 0.3, 0), (-0.012, 0.03, -0.008), (0.005, 0.01, 0.005), (0.03, 0.04, 0.03)],
    ids=["cheap", "only its audible part is cheap", "inaudible", "costly"],
)
def test_taking_out_the_last_dc_costs_next_to_nothing(dc, error, left):
    """The device is the model itself, with noise, so that its DC is right while it plays."""
    model = train(WaveNetSettings(layers=2, channels=2), tiny_parts(), 1).model
    dry, noise = np.random.default_rng(0).standard_normal((2, RATE), np.float32)
    rms = float(np.sqrt(np.mean(play(model, dry) ** 2)))
    wet = play(model, dry) + error * rms * (noise - noise.mean())

    def score(candidate):
        return esr(wet, play(candidate, dry))

    def resting(candidate):
        return play(candidate, np.zeros(99, np.float32))[-1]

    idle = resting(model) - dc * rms
    moved, moved_esr = remove_idle_dc(model, score(model), score, idle, rms)
    assert moved_esr == score(moved) <= 1.05 * score(model)
    assert (resting(moved) - idle) / rms == pytest.approx(left, abs=1e-4)
