import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.scoring import RATE, RESPONSE, filter_model, filtered, parts_of, plucks

from ampfit.audio.parts import joined_wet
from ampfit.errors import FormatError, TrainingError
from ampfit.evaluation.baseline import linear_baseline
from ampfit.evaluation.evaluate import (
    BLOCK_SAMPLES,
    evaluate,
    load_evaluation,
    save_evaluation,
    times_real_time,
)
from ampfit.models.engine import play
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

DRY = plucks(5)
PARTS = parts_of(DRY, filtered(DRY))


def test_a_model_a_tenth_too_quiet_has_every_figure_in_closed_form():
    metrics = evaluate(filter_model(0.9 * RESPONSE), PARTS).metrics
    ratios = ("esr", "esr_low", "esr_high", "esr_as_played", "esr_pre_emphasised", "esr_a_weighted")
    for name in (*ratios, "validation_esr", "esr_attack", "esr_sustain", "esr_decay"):
        assert metrics[name] == pytest.approx(0.01, rel=1e-3), name
    wet = np.abs(joined_wet(PARTS.test))
    assert metrics["peak_error"] == pytest.approx(0.1 * wet.max(), rel=1e-3)
    assert metrics["mean_absolute_error"] == pytest.approx(0.1 * wet.mean(), rel=1e-3)
    assert -metrics["loudness_error_lu"] == pytest.approx(0.915, abs=1e-3)
    assert metrics["spectrum_error_db"] == pytest.approx(0.915, abs=1e-3)
    assert metrics["mrstft_error"] == pytest.approx(0.1 - math.log(0.9), rel=0.01)
    assert metrics["aliasing_db"] < -100 < 100 < metrics["si_sdr_db"]
    assert metrics["weights"] == 5


def test_weighted_esr_discounts_a_low_error_as_the_curves_say():
    angle = 2 * np.pi * np.arange(5 * RATE) / RATE
    dry = np.float32(np.sin(1000 * angle) + np.sin(100 * angle))
    parts = parts_of(dry, np.float32(np.sin(1000 * angle)))
    metrics = evaluate(filter_model([1.0]), parts).metrics
    emphasis = np.abs(1 - 0.95 * np.exp(-2j * np.pi * np.array([100, 1000]) / RATE)) ** 2
    assert metrics["esr"] == pytest.approx(1, rel=1e-3)
    assert 10 * math.log10(metrics["esr_a_weighted"]) == pytest.approx(-19.1, abs=0.2)  # IEC 61672-1
    assert metrics["esr_pre_emphasised"] == pytest.approx(emphasis[0] / emphasis[1], rel=0.01)


def test_validation_and_test_figures_come_from_their_own_parts():
    wet = filtered(DRY)
    wet[4 * RATE :] *= 2
    parts = parts_of(DRY, wet)
    metrics, baseline = evaluate(filter_model(), parts).metrics, linear_baseline(parts)
    assert [metrics["validation_esr"], metrics["esr"]] == pytest.approx([0, 0.25], abs=1e-6)
    assert [baseline["baseline_validation_esr"], baseline["baseline_esr"]] == pytest.approx(
        [0, 0.25], abs=1e-3
    )


def test_the_baseline_of_a_hard_clipper_has_bussgangs_error():
    dry = 0.1 * np.random.default_rng(0).standard_normal(10 * RATE, np.float32)
    baseline = linear_baseline(parts_of(dry, np.sign(dry)))
    assert baseline["baseline_esr"] == pytest.approx(1 - 2 / np.pi, abs=0.01)


def test_esr_as_played_uses_the_players_activations():
    spec = RecurrentSpec(cell="lstm", hidden=8)
    model = Model(spec, {name: 3 * weight for name, weight in spec.initial_weights(0).items()}, RATE)
    metrics = evaluate(model, parts_of(DRY, play(model, DRY, as_played=True))).metrics
    assert metrics["esr_as_played"] < 1e-3 * metrics["esr"]


def test_a_model_at_another_rate_is_scored_at_the_captures():
    dry = np.float32(np.sin(2 * np.pi * 440 * np.arange(5 * RATE) / RATE))
    evaluation = evaluate(filter_model([0.5], rate=44100), parts_of(dry, dry))
    assert evaluation.metrics["esr"] == pytest.approx(0.25, rel=0.01)
    assert len(evaluation.predicted) == RATE


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seconds", [5 / RATE, 0.05, 3])
@pytest.mark.parametrize(
    ("dry_gain", "wet_gain", "bias"), [(0, 0, 0), (0, 0, 0.1), (1, 0, 0), (0, 1, 0), (1, 1, 0)]
)
def test_silence_and_short_parts_give_finite_figures(seconds, dry_gain, wet_gain, bias, tmp_path):
    dry = plucks(seconds)
    evaluation = evaluate(filter_model(bias=bias), parts_of(dry_gain * dry, wet_gain * dry))
    assert all(map(math.isfinite, evaluation.metrics.values()))
    save_evaluation(evaluation, tmp_path, RATE)  # refuses NaN among the details


def test_an_unstable_model_is_refused():
    with pytest.raises(TrainingError, match="unstable"):
        evaluate(filter_model([1e30]), PARTS)


def test_an_evaluation_survives_storage(tmp_path):
    evaluation = evaluate(filter_model(9 * RESPONSE), PARTS)
    save_evaluation(evaluation, tmp_path, RATE)
    loaded = load_evaluation(tmp_path)
    assert (loaded.metrics, loaded.details) == (evaluation.metrics, evaluation.details)
    np.testing.assert_array_equal(loaded.predicted, evaluation.predicted)
    save_evaluation(replace(evaluation, metrics=None), tmp_path, RATE)
    with pytest.raises(FormatError, match=r"evaluation\.json"):
        load_evaluation(tmp_path)


def test_speed_is_audio_time_over_cpu_time():
    readings = iter(range(1000))
    # Each reading is 0.1 s later, so a round plays one pass of 128 blocks and lasts 0.2 s.
    speed = times_real_time(filter_model(), clock=lambda: next(readings) / 10)
    assert speed == pytest.approx(128 * BLOCK_SAMPLES / RATE / 0.2)


def test_the_manual_defines_every_metric():
    manual = (Path(__file__).parents[2] / "docs" / "metrics.md").read_text(encoding="utf-8")
    names = {*evaluate(filter_model(), PARTS).metrics, *linear_baseline(PARTS)}
    assert names - set(re.findall(r"`(\w+)`", manual)) == set()
