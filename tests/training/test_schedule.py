import pytest

from ampfit.config.base import parse
from ampfit.config.training import OptimizerSettings
from ampfit.errors import ConfigError
from ampfit.training.loop import linear_factor, plateau_factor, progress


@pytest.mark.parametrize("steps", [1, 2, 30, 5000])
def test_the_linear_schedule_wastes_no_step_and_ends_low(steps):
    factors = [linear_factor(step, steps, step / steps) for step in range(steps)]
    assert min(factors) > 0
    assert 0.85 < max(factors) <= 1
    assert factors[-1] <= 2 / steps


def test_the_clock_leads_only_when_it_is_clearly_ahead():
    assert progress(10, 1000, seconds=30, max_seconds=40) == 0.75
    assert progress(1, 1000, seconds=2, max_seconds=40) == 0.001
    assert progress(900, 1000, seconds=30, max_seconds=40) == 0.9
    assert progress(10, 1000, seconds=50, max_seconds=40) == 1


def test_a_plateau_cuts_the_rate_and_a_restart_lifts_it():
    settings = OptimizerSettings(
        schedule="plateau", plateau_epochs=6, restarts=[{"epoch": 20, "factor": 0.8}]
    )
    history = list(zip(range(3, 31, 3), [0.5, 0.4, 0.4, 0.45, 0.3, 0.31, 0.32, 0.3, 0.3, 0.2], strict=True))
    factors = [
        plateau_factor(settings, history[: count + 1], epoch) for count, (epoch, _) in enumerate(history)
    ]
    assert factors == pytest.approx([1, 1, 1, 0.7, 0.7, 0.7, 0.8, 0.8, 0.56, 0.56])


def test_a_validation_rounded_to_a_whole_step_still_counts_as_a_plateau():
    settings, history = OptimizerSettings(schedule="plateau"), [(3.2, 0.5), (6.0, 0.6)]
    assert plateau_factor(settings, history, 6.0) == 1
    assert plateau_factor(settings, history, 6.0, slack_epochs=0.4) == 0.7


def test_restarts_that_would_be_ignored_are_refused():
    with pytest.raises(ConfigError, match="schedule=plateau"):
        parse(OptimizerSettings, {"restarts": [{"epoch": 5}]}, "optimizer")
