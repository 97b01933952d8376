import json

import numpy as np
import pytest
from support.captures import RATE, aligned, capture_of, codes, delayed, guitar, hiss, overdriven

from ampfit.capture.capture import load_capture, save_capture
from ampfit.capture.checks.repeatability import repeatability_esr

PASSAGE = hiss(2 * RATE, 0.1)


def twice(copy=PASSAGE):
    return np.concatenate([PASSAGE, hiss(RATE + 7, 0.1, 1), copy])


@pytest.mark.parametrize(("gain", "expected"), [(1, []), (0.92, []), (0.89, ["unrepeatable"])])
def test_it_is_the_esr_between_the_two_recordings_and_warns_above_a_hundredth(gain, expected):
    dry = np.concatenate([guitar(2), guitar(3, 2), guitar(2)])
    wet = overdriven(dry) * np.where(np.arange(len(dry)) < 5 * RATE, 1, gain)
    capture = aligned((dry, delayed(wet, 300)))
    assert capture.repeatability_esr == pytest.approx((1 - gain) ** 2, abs=1e-5)
    assert codes(capture) == expected


def test_noise_counts_twice_even_between_takes():
    pairs = ((PASSAGE, PASSAGE + hiss(len(PASSAGE), 0.002, seed)) for seed in (5, 6))
    assert repeatability_esr(capture_of(*pairs)) == pytest.approx(2 * 0.02**2, rel=0.05)


@pytest.mark.parametrize("copy", [hiss(2 * RATE, 0.1, 2), -PASSAGE, PASSAGE / 2])
def test_only_the_very_same_passage_counts(copy):
    assert repeatability_esr(capture_of((twice(copy), overdriven(twice(copy))))) is None


def test_the_echo_of_what_came_before_does_not_count():
    wet = twice() + delayed(twice(), RATE // 3)[: len(twice())]
    assert repeatability_esr(capture_of((twice(), wet))) == 0


def test_it_is_stored_and_a_capture_of_version_1_has_none(tmp_path):
    capture = aligned((twice(), overdriven(twice())))
    save_capture(capture, tmp_path)
    assert load_capture(tmp_path).repeatability_esr == capture.repeatability_esr < 1e-6
    document = json.loads((tmp_path / "capture.json").read_text()) | {"format_version": 1}
    for key in ("cut_from", "knobs", "repeatability_esr"):
        del document[key]
    for key in ("setting", "file", "recording"):
        del document["takes"][0][key]
    (tmp_path / "capture.json").write_text(json.dumps(document))
    old = load_capture(tmp_path)
    assert (old.repeatability_esr, old.knobs, old.takes[0].setting) == (None, (), {})
    np.testing.assert_array_equal(old.takes[0].wet, capture.takes[0].wet)
