"""When to finish training with the approximate tanh and sigmoid of NAM's plugin."""

from collections.abc import Callable

from ampfit.models.scaling import NetworkSpec
from ampfit.training.problem import Problem

FINISH_FROM = 0.5
MATERIAL_RATIO = 1.03


def should_finish(problem: Problem, done: float, esr: float, esr_as_played: Callable[[], float]) -> bool:
    choice = problem.recipe.training.player_activations
    if choice == "never" or not FINISH_FROM <= done < 1 or not _has_smooth_activations(problem.spec):
        return False
    return choice == "always" or (_plays_in_nam(problem.spec) and esr_as_played() > MATERIAL_RATIO * esr)


def _has_smooth_activations(spec: NetworkSpec) -> bool:
    return spec.kind == "recurrent" or any(array.gated or array.activation == "tanh" for array in spec.arrays)


def _plays_in_nam(spec: NetworkSpec) -> bool:
    return spec.kind == "wavenet" or (spec.cell == "lstm" and not spec.skip_gain)
