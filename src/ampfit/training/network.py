"""Training one network on a capture: the loop, a stepper and the validation, put together."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

import numpy as np

from ampfit.audio.parts import Parts
from ampfit.audio.signal import Samples
from ampfit.config.knobs import middle
from ampfit.config.training import Recipe
from ampfit.models.engine import play
from ampfit.models.family import Affine, NetworkSettings, NetworkSpec, fold
from ampfit.models.model import Model
from ampfit.progress import duration
from ampfit.training import loop
from ampfit.training.backend import Backend, started
from ampfit.training.batches import Runners
from ampfit.training.job import Job, Trained
from ampfit.training.setup import Setup, TransferSet, set_up
from ampfit.training.validation import validation_esr, validation_for, weighted_validation_esr

_CENTRING_COST = 1.05  # the most that taking out the last DC may multiply the ESR by: 0.2 dB
_INAUDIBLE_DC = 0.008  # of the wet RMS; evaluation reports a thump from 0.01


def train_network(
    parts: Parts,
    settings: NetworkSettings,
    recipe: Recipe,
    job: Job,
    *,
    emphasis: Samples | None = None,
    validate: Callable[[Model], float] | None = None,
    transfer: TransferSet | None = None,
) -> Trained:
    """Never reads the test part. A warm start keeps its own structure, whatever `settings` says.

    For a network inside a larger model: the loss is taken after the FIR filter `emphasis`, and
    `validate` gives a candidate's validation ESR. A student also trains on the `transfer` set.
    """
    setup = set_up(parts, settings, recipe, job, emphasis, transfer)
    metric = validate
    if not metric and recipe.training.validate_on == "weighted_esr":
        metric = partial(weighted_validation_esr, parts, recipe.loss)
    begin = partial(stepper_for, setup)
    with (
        np.errstate(over="ignore", invalid="ignore"),  # the loop reports overflow as divergence
        started(job, setup.spec.fused_obstacle(), begin) as (backend, (stepper, runners)),
    ):
        validation = validation_for(setup, runners, metric)
        weights, best, state = loop.train(stepper, validation, setup.budget, recipe, job, setup.identity())
    score = validate or partial(validation_esr, parts=parts)
    model, validated = setup.model(weights), setup.model(best)
    esr = score(validated)
    if recipe.loss.silence and setup.spec.has_output_bias:
        centre = partial(remove_idle_dc, score=score, idle=setup.limits.idle, wet_rms=setup.levels[0].wet_rms)
        validated, esr = centre(validated, esr)
        model = centre(model, score(model))[0] if state.keeps_last else validated
    if not job.quiet:
        when = " before it learnt that part too" * state.keeps_last
        job.say(f"{state.step} steps in {duration(state.seconds)}, validation ESR {esr:.3g}{when}.")
    used: dict[str, object] = {
        "optimizer.learning_rate": setup.budget.learning_rate,
        "optimizer.weight_decay": setup.budget.weight_decay,
        "training.batch": setup.shape.batch,
        "training.steps": setup.budget.steps,
        "training.window_seconds": setup.shape.window / parts.sample_rate,
        "device": backend.device,
        "backend": "fused" if backend.fused else "torch",
        "threads": backend.threads,
    }
    return Trained(model, validated, tuple(state.curve), esr, state.step, state.seconds, backend.name, used)


def remove_idle_dc(
    model: Model, esr: float, score: Callable[[Model], float], idle: float, wet_rms: float
) -> tuple[Model, float]:
    """The model with its output bias moved so that it rests at `idle`, and its new `score`.

    The move also offsets the playing. If that costs accuracy, only the audible part of the DC is taken out.
    If that does too, the model stays as it is, and evaluation reports the thump.
    """
    assert isinstance(model.spec, NetworkSpec)
    resting = float(play(model.at(middle(model.knobs)), np.zeros(model.sample_rate // 4, np.float32)).mean())
    dc, inaudible = resting - idle, _INAUDIBLE_DC * wet_rms
    for shift in (dc, dc - min(max(dc, -inaudible), inaudible)):
        moved = Model(*fold(model.spec, model.weights, Affine(), Affine(1.0, -shift)), model.sample_rate)
        if shift and (moved_esr := score(moved)) <= _CENTRING_COST * esr:
            return moved, moved_esr
    return model, esr


def stepper_for(setup: Setup, backend: Backend) -> tuple[loop.Stepper, Runners]:
    """Only the chosen stepper is imported: one needs Numba, and the other PyTorch."""
    module = import_module(f"ampfit.training.steppers.{'fused' if backend.fused else 'torch_audio'}")
    made: tuple[loop.Stepper, Runners] = module.make_stepper(setup, backend)
    return made
