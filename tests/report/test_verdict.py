import re
from pathlib import Path

import pytest
from support.scoring import with_faults

from ampfit.api.composition import Composer, Config
from ampfit.capture.findings import SEVERITIES
from ampfit.evaluation.faults import FAULTS
from ampfit.evaluation.ranking import Row, rank
from ampfit.report.verdict import _RECORDING_STEPS, verdict

CLEAN = {"loss_silence": 0.05, "loss_hot_input": 0.1, "loss_aliasing": 0.01}


def judged(esr, *faults, **changes):
    metrics = {"esr": esr, "validation_esr": esr, "baseline_validation_esr": 0.4, "times_real_time": 20}
    metrics |= {"training_effort": 1, "training_audio_seconds": 100, **changes}
    row = Row("amp", "a2", "", {name: value for name, value in metrics.items() if value is not None})
    found = verdict(rank([with_faults(row, *faults)])[0])
    for settings in re.findall(r"`([^`]*=[^`]*)`", " ".join(found.steps)):
        Composer(Config, Path(__file__).parents[2] / "conf").compose(settings.split(), "a next step")
    return found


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
    (step,) = judged(esr, **changes).steps
    assert words in step


@pytest.mark.parametrize("code", ["little_audio", "swapped", "setting_changed"])
def test_a_score_that_the_recording_flatters_is_no_close_match(code):
    found = judged(0.001, **{f"warning_{code}": 1})
    assert (found.grade, len(found.steps)) == ("fair", 1)
    assert found.headline.startswith("scores well, but on")


@pytest.mark.parametrize(("esr", "filter_esr"), [(0.6, 0.4), (0.004, 1e-5), (0.5, 0.9)])
def test_a_model_that_a_filter_beats_or_that_does_not_match_is_not_for_use(esr, filter_esr):
    assert not judged(esr, baseline_validation_esr=filter_esr).is_usable


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.word)
@pytest.mark.services
def test_each_misbehaviour_has_a_remedy_that_the_run_has_not_had(fault):
    assert judged(0.005, fault.word).steps[0].startswith("Train with `loss=clean`")
    (step,) = judged(0.005, fault.word, **CLEAN).steps
    assert f"loss.{fault.term}={4 * CLEAN[f'loss_{fault.term}']:g}`" in step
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
