import shlex
from pathlib import Path

import pytest
from support.scoring import with_faults

from ampfit.api.composition import Composer, Config
from ampfit.capture.findings import SEVERITIES
from ampfit.config.training import LossSettings
from ampfit.evaluation.faults import FAULTS
from ampfit.evaluation.ranking import Row, rank
from ampfit.report.verdict import _RECORDING_STEPS, verdict

CLEAN = {"loss_silence": 0.05, "loss_hot_input": 0.1, "loss_aliasing": 0.01}


def judged(esr, *faults, own="", workspace=None, **changes):
    metrics = {"esr": esr, "validation_esr": esr, "baseline_validation_esr": 0.4, "times_real_time": 20}
    metrics |= {"training_effort": 1, "training_audio_seconds": 100, **changes}
    metrics = {name: value for name, value in metrics.items() if value is not None}
    row = Row("amp", "a2", "", metrics, overrides=own, workspace=workspace)
    found = verdict(rank([with_faults(row, *faults)])[0])
    assert "=" not in " ".join(found.steps)
    return found


def composed(found):
    return Composer(Config, Path(__file__).parents[2] / "conf").compose(found.overrides, "a next step")


def test_a_filter_must_beat_the_finished_model_too():
    early = {"validation_esr": 7e-4, "baseline_validation_esr": 4e-4, "baseline_esr": 5e-4}
    assert judged(2e-4, **early).is_usable and not judged(7e-4, **early).is_usable


def test_a_good_fit_needs_no_step():
    found = judged(0.005, training_effort=0.2, warning_long_memory=1)
    assert (found.headline, found.is_usable, found.steps) == ("is a very close match", True, ())


@pytest.mark.parametrize(
    ("esr", "changes", "words"),
    [
        (0.6, {"training_effort": 0.01}, "training=standard"),
        (0.02, {"training_effort": 0.2}, "training=standard"),
        (0.05, {}, "training=best"),
        (0.05, {"training_audio_seconds": 20}, "Record more playing"),
        (0.2, {"warning_little_audio": 1, "training_audio_seconds": 3}, "two or three minutes"),
        (0.06, {"warning_noisy": 1, "noise_esr": 0.05}, "less hiss"),
        (0.2, {"warning_noisy": 1, "noise_esr": 0.003}, "training=best"),
        (0.5, {"warning_time_varying": 1}, "chorus"),
        (0.9, {"warning_time_varying": 1, "training_effort": 0.01}, "chorus"),
        (0.04, {"warning_unrepeatable": 1, "repeatability_esr": 0.03}, "Record again"),
        (0.2, {"warning_unrepeatable": 1, "repeatability_esr": 0.011}, "training=best"),
        (0.004, {"warning_swapped": 1}, "Exchange"),
        (0.004, {"baseline_validation_esr": 1e-5, "training_effort": 0.2}, "model=linear"),
        (0.2, {"baseline_validation_esr": 0.13}, "model=linear"),
        (0.4, {"training_effort": None}, "model=a2"),
    ],
)
def test_each_kind_of_fault_has_its_one_step(esr, changes, words):
    found = judged(esr, **changes)
    (step,) = found.steps
    assert found.overrides == (words,) if "=" in words else words in step and not found.overrides


def test_the_command_takes_every_step_and_keeps_the_runs_other_overrides():
    own = [
        "model=lstm",
        "model.hidden=8",
        "training=quick",
        "training.steps=9",
        "training.warm_start=it's a.nam",
    ]
    found = judged(0.02, "DC", own=shlex.join(own), workspace="my $HOME", training_effort=0.1, **CLEAN)
    kept = ["model=lstm", "model.hidden=8", "training.warm_start=it's a.nam"]
    assert shlex.split(found.command) == [
        *("ampfit", "fit", "--again", "amp", *kept),
        *("training=standard", "loss.silence=0.2", "--workspace", "my $HOME"),
    ]


def test_another_kind_of_model_loses_the_keys_of_the_first():
    found = judged(0.2, own="model=lstm model.hidden=8 training.seed=3", baseline_validation_esr=0.01)
    config = composed(found)
    assert (config.model.family, config.training.seed, found.command) == ("linear", 3, "")


def test_longer_training_also_lifts_an_experiments_limit():
    training = composed(judged(0.05, own="model=hybrid_pickup experiment=pickup")).training
    assert (training.steps, training.effort) == (None, 6)


@pytest.mark.parametrize("code", ["little_audio", "swapped", "setting_changed"])
def test_a_score_that_the_recording_flatters_is_no_close_match(code):
    found = judged(0.001, **{f"warning_{code}": 1})
    assert (found.grade, len(found.steps)) == ("fair", 1)
    assert found.headline.startswith("scores well, but on")


@pytest.mark.parametrize(("esr", "filter_esr"), [(0.6, 0.4), (0.004, 1e-5), (0.5, 0.9)])
def test_a_model_that_a_filter_beats_or_that_does_not_match_is_not_for_use(esr, filter_esr):
    assert not judged(esr, baseline_validation_esr=filter_esr).is_usable


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.word)
def test_each_misbehaviour_has_a_remedy_that_the_run_has_not_had(fault):
    assert judged(0.005, fault.word).overrides == (
        f"loss.{fault.term}={getattr(LossSettings(), fault.term)}",
    )
    raised = f"loss.{fault.term}={4 * CLEAN[f'loss_{fault.term}']:g}"
    assert judged(0.005, fault.word, **CLEAN).overrides == (raised,)
    assert not judged(0.005, fault.word, training_effort=None).steps


def test_the_steps_are_for_warnings_that_the_check_gives():
    assert {SEVERITIES[code] for code in _RECORDING_STEPS} == {"warning"}


@pytest.mark.parametrize(
    ("figures", "grade", "headline"),
    [
        ({}, "good", "is a very close match at the trained settings"),
        ({"left_out_esr": 0.006}, "good", "is a very close match"),
        ({"left_out_esr": 0.02}, "good", "is a close match"),
        ({"left_out_esr": 0.2}, "fair", "but is only a rough match at those left out"),
        ({"left_out_esr": 0.5}, "poor", "but does not match at those left out"),
        ({"left_out_esr": 0.006, "worst_setting_esr": 0.4}, "fair", "but not at every setting"),
    ],
)
def test_trained_settings_alone_make_no_close_match(figures, grade, headline):
    found = judged(0.005, trained_settings=12, worst_left_out_esr=figures.get("left_out_esr"), **figures)
    assert found.grade == grade and found.headline.endswith(headline)
    assert any("more settings" in step for step in found.steps) == ("left out" in headline)
