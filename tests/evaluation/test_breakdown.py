import numpy as np
import pytest

from ampfit.audio.parts import Segment, joined_wet
from ampfit.evaluation.breakdown import breakdowns

RATE = 16000


def tone(level_dbfs, seconds=1):
    time = np.arange(seconds * RATE) / RATE
    return np.float32(2**0.5 * 10 ** (level_dbfs / 20) * np.sin(2 * np.pi * 200 * time))


def figures(shares, key="esr"):
    return {share["name"]: share[key] for share in shares}


def test_takes_and_tags_pool_their_segments():
    takes = [("a", "strum", 0.1), ("b", "strum", 0.2), ("a", "strum", 0.3), ("c", None, 0.4)]
    part = tuple(Segment(name, tone(-15), tone(-15), tag=tag) for name, tag, _ in takes)
    result = breakdowns(part, np.concatenate([(1 - miss) * tone(-15) for *_, miss in takes]), RATE)
    assert figures(result["by_take"]) == pytest.approx({"a": 0.05, "b": 0.04, "c": 0.16}, rel=1e-4)
    assert figures(result["by_take"], "seconds") == {"a": 2, "b": 1, "c": 1}
    assert figures(result["by_tag"]) == pytest.approx({"strum": 0.14 / 3}, rel=1e-4)
    assert figures(result["by_tag"], "error_share") == pytest.approx({"strum": 0.14 / 0.3}, rel=1e-4)


def test_a_model_that_misses_loud_notes_shows_it_by_level():
    dry = np.concatenate([tone(-65), tone(-35), tone(-5), np.zeros(RATE + 7, np.float32)])
    predicted = np.where(np.arange(len(dry)) // RATE == 2, dry / 2, dry)
    result = breakdowns((Segment("a", dry, dry),), predicted, RATE)
    expected = {"over -10 dBFS": 0.25, "-40 to -30 dBFS": 0, "under -60 dBFS": 0}
    assert figures(result["by_level"]) == pytest.approx(expected)
    assert list(figures(result["by_level"])) == list(expected)


def test_a_model_that_misses_the_pick_shows_it_by_phase():
    time = np.arange(RATE) / RATE
    note, gap = np.float32(tone(-10) * np.exp(-5 * time)), np.zeros(RATE // 4, np.float32)
    dry = np.concatenate([gap, note] * 3)
    part = (Segment("a", dry, dry),)
    result = breakdowns(part, np.concatenate([gap, note * (time > 0.02)] * 3), RATE)
    phases = figures(result["by_phase"])
    assert phases["attack"] > 0.4
    assert phases["sustain"] == phases["decay"] == 0
    assert sum(figures(result["by_phase"], "error_share").values()) == pytest.approx(1)


def test_a_note_cut_by_the_parts_border_is_no_attack():
    part = (Segment("a", tone(-10), tone(-10), lead_in=tone(-10)),)
    assert list(figures(breakdowns(part, joined_wet(part), RATE)["by_phase"])) == ["sustain"]
