"""How far a run has come, and the share of the learning rate that it then uses."""

import math
from collections.abc import Sequence

from ampfit.config.training import OptimizerSettings

RAMP_STEPS = 50
_CLOCK_COUNTS_FROM = 0.1


def progress(step: int, steps: int, seconds: float, max_seconds: float | None) -> float:
    """From 0 to 1, by steps or by the clock, whichever is ahead.

    The clock is ignored at first, so that a slow start cannot change a run which ends well inside its cap.
    """
    by_clock = seconds / max_seconds if max_seconds else 0.0
    return min(1.0, max(step / steps, by_clock if by_clock > _CLOCK_COUNTS_FROM else 0.0))


def linear_factor(step: int, steps: int, done: float) -> float:
    """A short ramp up, then a straight line down to zero at the end."""
    return min((step + 1) / min(RAMP_STEPS, steps / 10), 1 - done)


def plateau_factor(
    settings: OptimizerSettings,
    history: Sequence[tuple[float, float]],
    epoch: float,
    slack_epochs: float = 0.0,
) -> float:
    """`history` holds each validation's epoch and ESR. Stalls before the latest restart are forgotten.

    A validation falls on a whole step, so two of them can be up to `slack_epochs` closer than was asked.
    """
    passed = [(restart.epoch, restart.factor) for restart in settings.restarts if restart.epoch <= epoch]
    restarted_at, factor = max(passed, default=(0.0, 1.0))
    best, waiting_since = math.inf, restarted_at
    for validated_at, esr in history:
        if esr < best:
            best, waiting_since = esr, max(validated_at, restarted_at)
        elif validated_at - waiting_since + slack_epochs >= settings.plateau_epochs:
            factor, waiting_since = factor * settings.plateau_factor, validated_at
    return factor
