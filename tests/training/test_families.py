"""The linear, hybrid and blend families, and the input filter."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, freqz, lfilter, sosfilt
from support.recurrent import noise, relative_error
from support.training import LSTM, RATE, WAVENET, same_weights, tiny_job, tiny_parts, tiny_recipe

from ampfit.audio.parts import joined_wet
from ampfit.config.base import parse
from ampfit.errors import ConfigError, TrainingError
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.spectra import long_term_spectra
from ampfit.models.composite import BlendSettings, HybridSettings
from ampfit.models.engine import play_part
from ampfit.models.family import InputFilterSettings
from ampfit.models.linear import LinearSettings
from ampfit.training.families.composite import input_filter_taps
from ampfit.training.fit import fit_model

CABINET = np.zeros(200)
CABINET[[0, 90, 199]] = 1, 0.5, -0.3  # far longer than the tiny networks remember
LOW_PASS = butter(4, 600, fs=RATE, output="sos")
LOW_PASSED = LSTM.model_copy(update={"input_filter": InputFilterSettings(kind="butterworth", cutoff_hz=600)})


def with_wet(make_wet, train_lengths=(5000, 3000)):
    return tiny_parts(lambda dry, wet: (dry, make_wet(dry, wet).astype(np.float32)), train_lengths)


def fit(parts, settings, steps=40, **job):
    trained = fit_model(parts, settings, tiny_recipe(steps=steps), tiny_job(**job))
    played = play_part(trained.model, parts.validation, RATE)
    assert trained.validation_esr == pytest.approx(esr(joined_wet(parts.validation), played), rel=1e-3)
    return trained


def kinds(trained):
    return [member.spec.kind for member in trained.model.members()]


def test_linear_finds_a_filter_and_keeps_a_typed_length():
    trained = fit(with_wet(lambda dry, _: lfilter(CABINET, 1, dry)), LinearSettings(taps=200))
    assert relative_error(trained.model.weights["response"], CABINET) < 1e-3


@pytest.mark.services
def test_linear_never_imports_torch():
    script = (
        "import sys, ampfit.training.fit, ampfit.training.families.linear; sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_restoring_the_spectrum_fills_incoherent_bands_at_the_cost_that_theory_gives():
    def half_coherent(dry, _):
        unrelated = 0.4 * np.convolve(noise(len(dry), seed=len(dry)), [0.5, 0.3, 0.2], "same")
        return dry + unrelated

    parts = with_wet(half_coherent, train_lengths=(60_000,))
    plain, restored = (fit(parts, LinearSettings(restore_spectrum=on)).model for on in (False, True))
    wet = joined_wet(parts.train)
    for model, level_db, expected_esr in ((plain, -3, 0.5), (restored, 0, 2 - np.sqrt(2))):
        predicted = play_part(model, parts.train, RATE)
        bands = long_term_spectra(wet, predicted, RATE).third_octave_difference_db()
        assert np.allclose([db for hz, db in bands.items() if hz >= 250], level_db, atol=0.7)
        assert esr(wet, predicted) == pytest.approx(expected_esr, abs=0.02)


def test_a_hybrid_beats_both_its_halves_on_an_amplifier_with_a_cabinet():
    parts, points = with_wet(lambda _, wet: lfilter(CABINET, 1, wet)), []
    hybrid = fit(parts, HybridSettings(network=WAVENET), steps=300, on_point=points.append)
    halves = fit(parts, LinearSettings()), fit(parts, WAVENET, steps=300)
    assert kinds(hybrid) == ["wavenet", "linear"]
    assert hybrid.validation_esr < 0.2 * min(half.validation_esr for half in halves)
    assert tuple(points) == hybrid.curve
    assert np.diff([point.step for point in points]).min() > 0
    assert points[-1].step == hybrid.steps == 300


def test_a_hybrid_with_the_filter_first_learns_what_follows_the_filter():
    parts = with_wet(lambda dry, _: np.tanh(10 * lfilter(CABINET, 1, dry)))
    hybrid = fit(parts, HybridSettings(network=LSTM, order="filter_first"), steps=400)
    assert kinds(hybrid) == ["linear", "recurrent"]
    assert hybrid.validation_esr < 0.3 * fit(parts, LinearSettings()).validation_esr


@pytest.mark.parametrize("order", ["network_first", "filter_first"])
def test_a_hybrid_is_never_worse_than_the_linear_fit(order):
    parts = with_wet(lambda dry, _: lfilter(CABINET, 1, dry))
    hybrid = fit(parts, HybridSettings(network=LSTM, order=order), steps=4)
    assert same_weights(hybrid.model, fit(parts, LinearSettings()).model)


def test_a_hybrid_killed_in_its_second_round_resumes_to_the_same_weights(tmp_path):
    def kill(point):
        if point.step > 30:
            raise KeyboardInterrupt

    parts, settings = tiny_parts(), HybridSettings(network=WAVENET, taps=64)
    with pytest.raises(KeyboardInterrupt):
        fit(parts, settings, steps=100, checkpoint_dir=tmp_path, on_point=kill)
    resumed, unbroken = (
        fit(parts, settings, steps=100, checkpoint_dir=tmp_path),
        fit(parts, settings, steps=100),
    )
    assert kinds(resumed) == ["wavenet", "linear"]
    assert same_weights(resumed.model, unbroken.model)


@pytest.mark.parametrize(
    "settings", [HybridSettings(network=WAVENET, taps=64), LOW_PASSED], ids=["hybrid", "filter"]
)
def test_a_composite_warm_starts_from_its_own_kind(settings):
    first = fit(tiny_parts(), settings, steps=150)
    again = fit(tiny_parts(), settings, steps=2, warm_start=first.model)
    assert again.validation_esr < 1.1 * first.validation_esr


@pytest.mark.parametrize("kind", ["butterworth", "blackman"])
def test_an_input_filter_is_3_db_down_at_its_cutoff(kind):
    taps = input_filter_taps(InputFilterSettings(kind=kind), 44100)
    gains = abs(freqz(taps, worN=[0, 2000, 8000], fs=44100)[1])
    assert gains == pytest.approx([1, 0.707, 0], abs=0.01)


def test_a_filtered_network_is_trained_on_the_filtered_signal_and_keeps_the_filter():
    trained = fit(with_wet(lambda dry, _: sosfilt(LOW_PASS, dry)), LOW_PASSED)
    assert kinds(trained) == ["linear", "recurrent"]
    assert trained.validation_esr < 0.01


def test_a_blend_adds_the_missing_treble_and_leaves_the_bass():
    parts = with_wet(lambda dry, _: sosfilt(LOW_PASS, dry) + 0.3 * np.diff(dry, prepend=0))
    settings = BlendSettings(main=LOW_PASSED, treble=LSTM, crossover_hz=1500)
    blend = fit(parts, settings).model
    main, both = (
        long_term_spectra(
            joined_wet(parts.train), play_part(model, parts.train, RATE), RATE
        ).third_octave_difference_db()
        for model in (blend.members()[0], blend)
    )
    assert main[2500] < -10
    assert abs(both[2500]) < 2
    assert both[250] == pytest.approx(main[250], abs=0.1)
    muted = fit(parts, settings.model_copy(update={"treble_gain": 0.0})).model
    assert not play_part(muted.members()[1], parts.validation, RATE).any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (BlendSettings(crossover_hz=4000), "model.crossover_hz is 4000, but a capture at 8000 Hz"),
        (type(LSTM)(input_filter={"kind": "blackman", "cutoff_hz": 9000}), "cutoff_hz is 9000"),
    ],
)
def test_impossible_settings_are_refused_before_training(settings, message):
    with pytest.raises((ConfigError, TrainingError), match=message):
        fit(tiny_parts(), settings)


def test_a_hybrid_refuses_a_second_filter():
    with pytest.raises(ConfigError, match="learns its own filter"):
        parse(HybridSettings, {"network": LOW_PASSED.model_dump()}, "model")


def test_linear_refuses_silence():
    parts = tiny_parts()
    silent = replace(parts, train=tuple(replace(segment, dry=0 * segment.dry) for segment in parts.train))
    with pytest.raises(TrainingError, match="silent dry"):
        fit(silent, LinearSettings())
