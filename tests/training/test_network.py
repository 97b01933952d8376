from dataclasses import replace

import numpy as np
import pytest
from support.training import LSTM, RATE, WAVENET, same_weights, tiny_job, tiny_parts, tiny_recipe

from ampfit.audio.parts import joined_wet
from ampfit.errors import TrainingError
from ampfit.evaluation.metrics import esr
from ampfit.models.engine import play, play_part
from ampfit.models.linear import LinearSpec
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSettings, RecurrentSpec
from ampfit.training.batches import Shape
from ampfit.training.network import train_network

both_families = pytest.mark.parametrize("network", [WAVENET, LSTM], ids=["wavenet", "lstm"])


def train(network=WAVENET, parts=None, job=None, steps=150, **recipe):
    return train_network(
        parts or tiny_parts(), network, tiny_recipe(steps=steps, **recipe), job or tiny_job()
    )


@both_families
@pytest.mark.parametrize("optimizer", ["soap", "adam"])
def test_it_learns_what_no_filter_can_and_plays_as_it_validated(network, optimizer):
    trained = train(network, steps=400, loss={"stft": 0}, optimizer={"name": optimizer})
    assert trained.validation_esr < 0.03  # the best linear filter leaves 0.08
    assert trained.validation_esr == pytest.approx(
        min(point.validation_error for point in trained.curve), rel=0.02
    )
    assert (trained.steps, trained.curve[-1].step, trained.backend) == (400, 400, "fused")


@both_families
def test_pytorch_trains_like_the_fused_kernels(network, monkeypatch):
    # PyTorch plays the approximate LSTM one sample at a time.
    monkeypatch.setattr(
        "ampfit.training.validation._RECURRENT_SHAPE", Shape(batch=64, context=16, chunk=32, carried=True)
    )
    fused, eager = (
        train(
            network, job=tiny_job(backend), steps=12, optimizer={"name": "adam"}, player_activations="always"
        )
        for backend in ("fused", "torch")
    )
    assert eager.backend == "torch-cpu"
    for ours, theirs in zip(fused.curve, eager.curve, strict=True):
        assert ours.train_loss == pytest.approx(theirs.train_loss, rel=1e-3)
        assert ours.validation_error == pytest.approx(theirs.validation_error, rel=1e-3)


@both_families
def test_the_seed_decides_the_weights(network):
    first, again, other = (
        train(network, job=tiny_job(threads=2), steps=30, seed=seed).model for seed in (0, 0, 1)
    )
    assert same_weights(first, again)
    assert not same_weights(first, other)


@both_families
@pytest.mark.parametrize(
    "change",
    [
        lambda dry, wet: (dry * 1e-4, wet * 1e-5),
        lambda dry, wet: (dry + 0.3, wet - 0.5),
        lambda dry, wet: (dry, -wet),
    ],
    ids=["very low", "dc", "inverted"],
)
@pytest.mark.services
def test_level_offset_and_polarity_do_not_matter(network, change):
    def error_over_variance(parts):
        wet = joined_wet(parts.validation)
        return (
            np.mean(
                (
                    play_part(
                        train(network, parts, steps=300, loss={"stft": 0}).model, parts.validation, RATE
                    )
                    - wet
                )
                ** 2
            )
            / wet.var()
        )

    assert error_over_variance(tiny_parts(change)) < 2 * error_over_variance(tiny_parts())


def test_the_skip_suits_the_players():
    def skip_gain(**settings):
        inverted = tiny_parts(lambda dry, wet: (dry, -0.37 * wet))
        return train(RecurrentSettings(hidden=8, **settings), inverted, steps=1).model.spec.skip_gain

    assert skip_gain(unity_skip=True) == 1
    assert skip_gain(skip=False) == 0
    assert skip_gain() > 0


@both_families
@pytest.mark.parametrize("lengths", [(3,), (100, 40, 0), (900, 17)])
def test_segments_shorter_than_a_window_train(network, lengths):
    trained = train(
        network, tiny_parts(train_lengths=lengths), steps=1, window_seconds=1.0, loss={"stft": 0.1}
    )
    assert trained.steps == 1
    assert np.isfinite(trained.validation_esr)


def test_the_lower_of_steps_and_epochs_is_the_budget():
    grid = {"random_offsets": False, "window_seconds": 0.125}  # 8 windows: 2 batches
    assert train(steps=None, epochs=3, **grid).steps == 6
    assert train(steps=4, epochs=3, **grid).steps == 4
    assert train(LSTM, steps=None, epochs=3, truncation_samples=250, **grid).steps == 24


def test_a_time_cap_ends_the_run_with_the_rate_annealed():
    trained = train(steps=10**9, max_seconds=0.4, optimizer={"learning_rate": 0.01})
    assert trained.steps < 10**6
    assert trained.curve[-1].learning_rate < 0.005 or trained.steps < 50  # on a stalled machine


def test_a_stalled_run_cuts_its_rate_stops_early_and_keeps_its_best_weights():
    scores, models = iter([0.5, 0.2, 0.3, 0.3, 0.3, 0.2]), []

    def validate(model):
        models.append(model)
        return next(scores)

    optimizer = {"schedule": "plateau", "plateau_epochs": 1, "learning_rate": 0.01}
    recipe = tiny_recipe(None, optimizer, epochs=50, validate_every_epochs=1, patience_epochs=3)
    trained = train_network(tiny_parts(), WAVENET, recipe, tiny_job(), validate=validate)
    assert [point.step for point in trained.curve] == [8, 16, 24, 32, 40]
    assert [point.learning_rate for point in trained.curve] == pytest.approx(
        [0.01, 0.01, 0.01, 0.007, 0.0049]
    )
    assert same_weights(trained.model, models[1])


@both_families
@pytest.mark.parametrize("rate", [300.0, 1e30])
def test_divergence_names_the_remedy(network, rate):
    with pytest.raises(TrainingError, match=r"diverged.*optimizer\.learning_rate=0\.002"):
        train(network, optimizer={"learning_rate": rate})


def test_a_nearly_silent_validation_part_is_not_divergence():
    parts = tiny_parts()
    (loud,) = parts.validation
    quiet = replace(loud, dry=loud.dry * 1e-6, wet=loud.wet * 1e-6)
    assert train(parts=replace(parts, validation=(quiet,)), steps=5).validation_esr > 1e4


def test_silence_is_refused():
    with pytest.raises(TrainingError, match="training part has a silent wet signal"):
        train(parts=tiny_parts(lambda dry, wet: (dry, 0 * wet + 0.1)))


@both_families
def test_a_warm_start_keeps_its_structure_and_is_never_made_worse(network):
    start = train(network)
    other = LSTM if network is WAVENET else WAVENET
    improved = train(other, job=tiny_job(warm_start=start.model))
    assert improved.model.spec == start.model.spec
    assert improved.validation_esr < start.validation_esr
    wrecked = train(other, job=tiny_job(warm_start=start.model), steps=2, optimizer={"learning_rate": 0.3})
    assert wrecked.validation_esr == pytest.approx(start.validation_esr, rel=1e-3)


def test_an_unfit_warm_start_is_refused():
    model = train(steps=1).model
    with pytest.raises(TrainingError, match=r"44100 Hz.*ingest\.sample_rate=44100"):
        train(job=tiny_job(warm_start=Model(model.spec, model.weights, 44100)))
    with pytest.raises(TrainingError, match="is a linear model"):
        train(job=tiny_job(warm_start=Model(LinearSpec(taps=1), {}, RATE)))


def test_finishing_closes_the_gap_to_the_players_activations():
    # The model is its own device, so the gap is all of its error. Forget gates near 1 make the gap wide.
    spec = RecurrentSpec(cell="lstm", hidden=4)
    weights = spec.initial_weights(seed=0)
    weights["0.bias_ih"][:8] = [-3] * 4 + [3.5] * 4
    weights["0.weight_ih"] *= 10
    weights["0.weight_hh"] *= 0.1
    device = Model(spec, weights, RATE)
    parts = tiny_parts(lambda dry, _: (dry, play(device, dry)))

    def esr_as_played(choice):
        recipe = {"loss": {"stft": 0}, "optimizer": {"learning_rate": 1e-3}, "player_activations": choice}
        model = train(
            LSTM, parts, tiny_job(warm_start=device), steps=400, warm_up_samples=600, **recipe
        ).model
        return esr(joined_wet(parts.validation), play_part(model, parts.validation, RATE, as_played=True))

    assert esr_as_played("auto") < 0.7 * esr_as_played("never")


def test_validation_can_go_by_the_weighted_error_while_the_result_stays_plain():
    parts = tiny_parts()
    trained = train(steps=40, validate_on="weighted_esr")
    wet, predicted = joined_wet(parts.validation), play_part(trained.model, parts.validation, RATE)
    emphasised = (np.convolve(signal, [1, -0.95])[:-1] for signal in (wet, predicted))
    assert min(point.validation_error for point in trained.curve) == pytest.approx(esr(*emphasised), rel=1e-3)
    assert trained.validation_esr == pytest.approx(esr(wet, predicted))
