from dataclasses import replace

import numpy as np
import pytest
from support.knob_scoring import knob_parts, pedal
from support.scoring import whining_model

from ampfit.config.knobs import Knob
from ampfit.evaluation.baseline import linear_baseline
from ampfit.evaluation.evaluate import evaluate, load_evaluation, save_evaluation, times_real_time
from ampfit.evaluation.faults import audible_faults
from ampfit.models.knobs.network import KnobNetworkSpec
from ampfit.models.model import Model


@pytest.mark.services
def test_each_setting_has_its_own_error_and_those_left_out_stay_apart(tmp_path):
    trained = [(1, 5), (5, 5), (9, 0), (9, 10), (3, 3)]
    levels = {(1, 5): 1.25, (7, 7): 2, (3, 3): 0.5, (9, 10): 1e-4}
    parts = knob_parts(trained, [(7, 7)], levels, untested=[(3, 3)])
    found = evaluate(pedal(), parts)
    scores = {tuple(s["setting"].values()): (s["part"], s["esr"]) for s in found.details["by_setting"]}
    assert scores[1, 5] == ("test", pytest.approx(0.04, rel=1e-3))
    assert scores[5, 5] == ("test", pytest.approx(0, abs=1e-6))
    assert scores[3, 3] == ("train", pytest.approx(1, rel=1e-3))
    assert scores[7, 7] == ("left_out", pytest.approx(0.25, rel=1e-3))
    # Neither the silent setting nor the one without test audio is the worst.
    expected = {"worst_setting_esr": 0.04, "left_out_esr": 0.25, "worst_left_out_esr": 0.25}
    expected |= {"trained_settings": 5, "tested_settings": 4, "left_out_settings": 1}
    assert {name: found.metrics[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    without = evaluate(pedal(), replace(parts, left_out=())).metrics
    assert "left_out_esr" not in without
    assert without.items() - found.metrics.items() == {("left_out_settings", 0)}
    save_evaluation(found, tmp_path, parts.sample_rate)
    assert np.array_equal(load_evaluation(tmp_path).left_out, found.left_out)
    assert times_real_time(pedal()) > 0


def test_a_fault_at_one_end_of_a_knob_is_found():
    calm, whining = whining_model(0.2), whining_model(1.1)
    spec = KnobNetworkSpec(network=calm.spec, knobs=(Knob(name="edge"),), moved=("0.weight_hh",))
    low, high = calm.weights["0.weight_hh"], whining.weights["0.weight_hh"]
    moved = {"0.weight_hh": (low + high) / 2, "knobs.0.weight_hh": (high - low)[None] / 2}
    model = Model(spec, calm.weights | moved, calm.sample_rate)

    def faults(*values):
        found = evaluate(model, knob_parts([(value,) for value in values], model=model))
        return [fault.word for fault in audible_faults(found.metrics)]

    assert "whine" in faults(0, 0.2, 0.4, 0.6, 1)
    assert "whine" not in faults(0, 0.2, 0.4, 0.6)


def test_the_baseline_matches_a_linear_device_at_every_setting():
    parts = knob_parts([(0,), (5,), (10,)], levels={(5,): -3}, model=pedal().members()[1])
    assert linear_baseline(parts)["baseline_esr"] < 1e-3
    assert linear_baseline(replace(parts, validation=parts.validation[:1]))["baseline_esr"] < 1e-3
    assert linear_baseline(replace(parts, knobs=()))["baseline_esr"] > 0.5
