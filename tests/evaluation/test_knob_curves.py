import numpy as np
import pytest
from support.knob_scoring import knob_parts, pedal
from support.scoring import RATE, filter_model

from ampfit.evaluation.knobs.curves import knob_curves
from ampfit.evaluation.knobs.sections import sections
from ampfit.evaluation.knobs.settings import by_setting
from ampfit.evaluation.responses import level_sweep

PARTS = knob_parts([(5, 0), (5, 10), (1, 9), (9, 1)], levels={(5, 10): 2})


def tone_db(tone, hertz):
    """From the middle of its travel."""
    delay = np.exp(-2j * np.pi * np.array(hertz) / RATE)
    return 20 * np.log10(np.abs((1 - 0.08 * tone * delay) / (1 - 0.4 * delay)))


def test_a_knobs_curves_are_its_filters_and_the_devices_stand_beside_them_where_recorded():
    gain, tone = knob_curves(pedal(), PARTS, by_setting(PARTS))
    assert (gain["changes_drive"], tone["changes_drive"]) == (True, False)
    assert not any(step["device_db"] for step in gain["steps"])
    assert [step["value"] for step in tone["steps"] if step["device_db"]] == [0, 10]
    for step in tone["steps"]:
        assert step["model_db"] == pytest.approx(tone_db(step["value"], tone["hertz"]), abs=0.3)
    top = tone["steps"][-1]
    assert np.subtract(top["device_db"], top["model_db"]) == pytest.approx(6.02, abs=0.02)
    low, high = gain["steps"][0], gain["steps"][-1]
    assert high["level_dbfs"][0] - low["level_dbfs"][0] == pytest.approx(20 * np.log10(9), abs=0.05)


def test_distortion_is_the_share_of_the_harmonics():
    # tanh(tanh(x)) is x - 2 x³ / 3, whose third harmonic is a sixth of the amplitude squared.
    ladder = level_sweep(pedal().members()[0].at({"gain": 1}), 0.1, 200)
    assert ladder.distortion[-1] == pytest.approx(0.1**2 / 6, rel=0.02)


def test_each_section_is_read_alone_as_the_knobs_that_move_it_turn():
    drive, tone = sections(pedal(), PARTS)
    assert [[turn["name"] for turn in each["turns"]] for each in (drive, tone)] == [["gain"], ["tone"]]
    for gain, reading in zip(drive["turns"][0]["values"], drive["turns"][0]["readings"], strict=True):
        assert reading["gain_db"] == pytest.approx([20 * np.log10(gain)] * len(drive["hertz"]), abs=0.05)
        clipped = np.tanh(np.tanh(gain * np.array(drive["amplitudes"])))
        assert reading["transfers"][0]["highs"] == pytest.approx(clipped, rel=0.005)
        assert reading["transfers"][0]["lows"] == pytest.approx(-clipped, rel=0.005)
    turned = np.subtract(tone["turns"][0]["readings"][-1]["gain_db"], tone["middle"]["gain_db"])
    assert turned == pytest.approx(tone_db(10, tone["hertz"]), abs=0.1)


def test_of_models_without_knobs_only_a_cascade_has_sections():
    assert [each["kind"] for each in sections(pedal().members()[1].at({"tone": 3}), PARTS)] == ["cascade"]
    assert not sections(filter_model(), PARTS)
