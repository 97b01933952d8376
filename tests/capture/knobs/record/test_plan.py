import itertools

import numpy as np
import pytest
from support.knobs import BRIGHT, GAIN, KNOBS, WITH_SWITCH

from ampfit.capture.knobs.record.plan import marks, next_settings, plan_settings
from ampfit.config.knobs import Knob, checked_setting, travel

CHANNEL = Knob(name="channel", positions=("clean", "crunch", "lead", "ultra"))


def dials(count):
    return [Knob(name=f"knob{index}", low=0, high=10) for index in range(count)]


@pytest.mark.parametrize(
    ("low", "high", "start", "end"),
    [
        (0, 10, [0, 0.5, 1], [9.5, 10]),
        (0, 1, [0, 0.05, 0.1, 0.15], [0.95, 1]),
        (-12, 12, [-12, -11], [11, 12]),
        (0.3, 7.2, [0.3, 1, 1.5], [6.5, 7.2]),
        (20, 2000, [20, 100], [1900, 2000]),
        (4, 4, [4], [4]),
    ],
)
def test_values_are_ones_that_a_hand_can_dial(low, high, start, end):
    values = marks(Knob(name="any", low=low, high=high))
    assert (values[: len(start)], values[-len(end) :]) == (start, end)


@pytest.mark.parametrize("knobs", [[GAIN], WITH_SWITCH, [CHANNEL, *dials(3)], dials(16)])
def test_a_plan_starts_with_the_middle_the_ends_and_every_position(knobs):
    plan = plan_settings(knobs, 12)
    assert plan[0] == {knob.name: knob.middle for knob in knobs}
    for knob in knobs:
        assert {setting[knob.name] for setting in plan[:4]} >= set(knob.positions or (0, 10))
    assert len({tuple(checked_setting(knobs, setting).values()) for setting in plan}) == 12
    assert plan[:5] + next_settings(knobs, plan[:5], 7) == plan, "so a stopped plan carries on"


@pytest.mark.parametrize(("count", "settings"), [(2, 6), (3, 12), (6, 16)])
def test_every_pair_of_knobs_is_heard_in_its_four_corners(count, settings):
    points = np.array([travel(dials(count), setting) for setting in plan_settings(dials(count), settings)])
    for pair, corner in itertools.product(itertools.combinations(range(count), 2), np.ndindex(2, 2)):
        assert np.abs(points[:, pair] - corner).max(axis=1).min() <= 0.301
    assert all(len(set(values)) >= settings / 2 for values in points.T)


def test_a_plan_ends_when_the_knobs_have_no_other_setting():
    fixed = Knob(name="level", low=7, high=7)
    assert len(plan_settings([BRIGHT, CHANNEL, fixed], 20)) == 8
    assert len(plan_settings([GAIN], 30)) == 21
    assert plan_settings([], 3) == plan_settings(KNOBS, 0) == []


def test_next_settings_go_where_nothing_was_recorded():
    recorded = [{"gain": gain, "tone": tone} for gain in (0, 1.23, 1.23, 3, 10) for tone in (0, 2)]
    first, second = next_settings(KNOBS, [*recorded, {"gain": 0, "tone": 10}], 2)
    assert min(first["gain"], first["tone"]) >= 7
    assert max(abs(first[name] - second[name]) for name in first) >= 3


def test_doubt_draws_them_and_is_asked_a_few_dozen_times():
    recorded, asked = plan_settings(KNOBS, 6), []

    def doubt(setting):
        asked.append(setting)
        return 1 if setting["gain"] < 4 else 0.01

    chosen = next_settings(KNOBS, recorded, 3, doubt)
    assert [setting["gain"] < 4 for setting in chosen] == [True] * 3
    assert len(asked) <= 36
    for nothing in (0, float("nan")):
        assert next_settings(KNOBS, recorded, 3, lambda _, it=nothing: it) == plan_settings(KNOBS, 9)[6:]
