"""Training one network on a capture: the loop, a stepper and the validation, put together."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ampfit.audio.parts import Parts
from ampfit.audio.signal import Samples
from ampfit.config.knobs import middle
from ampfit.config.training import Recipe
from ampfit.models.composite import combine
from ampfit.models.engine import play
from ampfit.models.family import Affine, NetworkSettings, NetworkSpec, fold
from ampfit.models.linear import linear_model
from ampfit.models.model import Model
from ampfit.progress import duration
from ampfit.training import loop
from ampfit.training.batches import Runner, Shape
from ampfit.training.job import Job, Trained
from ampfit.training.optimizers import Descent
from ampfit.training.problem import Lessons, Problem, pose_problem
from ampfit.training.recipes.members import input_filter_taps, member_job, played_through
from ampfit.training.steppers import Backend, started
from ampfit.training.steppers.fused import FusedStepper
from ampfit.training.validation import validation_esr, validation_for, weighted_validation_esr

Runners = Callable[[Shape, bool], Runner]  # for validation, exact or as played

_CENTRING_COST = 1.05  # the most that taking out the last DC may multiply the ESR by: 0.2 dB
_INAUDIBLE_DC = 0.008  # of the wet RMS; evaluation reports a thump from 0.01


def fit(parts: Parts, settings: NetworkSettings, recipe: Recipe, job: Job) -> Trained:
    """The network, behind its input filter if it has one, and otherwise taught if the recipe says so."""
    if settings.filter_in_front().kind == "none":
        if count := recipe.training.teachers:
            from ampfit.training.recipes import distil  # which trains its teachers through this module

            return distil.fit_taught(parts, settings, count, recipe, job)
        return train_network(parts, settings, recipe, job)
    front = linear_model(input_filter_taps(settings.filter_in_front(), parts.sample_rate), parts.sample_rate)
    trained = train_network(played_through(front, parts), settings, recipe, member_job(job))
    return replace(trained, model=combine("series", front, trained.model))


def train_network(
    parts: Parts,
    settings: NetworkSettings,
    recipe: Recipe,
    job: Job,
    *,
    emphasis: Samples | None = None,
    validate: Callable[[Model], float] | None = None,
    lessons: Lessons | None = None,
) -> Trained:
    """Never reads the test part. A warm start keeps its own structure, whatever `settings` says.

    For a network inside a larger model: every loss term listens through the FIR filter `emphasis`, and
    `validate` gives a candidate's validation ESR. A student also trains on `lessons`.
    """
    problem = pose_problem(parts, settings, recipe, job, emphasis, lessons)
    metric = validate
    if not metric and recipe.training.validate_on == "weighted_esr":
        metric = partial(weighted_validation_esr, parts, recipe.loss)
    with (
        np.errstate(over="ignore", invalid="ignore"),  # the loop reports overflow as divergence
        started(job, problem.spec.fused_obstacle(), partial(stepper_for, problem)) as (
            backend,
            (stepper, runners),
        ),
    ):
        validation = validation_for(problem, runners, metric)
        weights, state = loop.train(stepper, validation, problem.budget, recipe, job, problem.identity())
    model = problem.model(weights)
    score = validate or partial(validation_esr, parts=parts)
    esr = score(model)
    if recipe.loss.silence and problem.spec.has_output_bias:
        model, esr = remove_idle_dc(model, esr, score, problem.headroom.idle, problem.levels[0].wet_rms)
    if not job.quiet:
        job.say(f"{state.step} steps in {duration(state.seconds)}, validation ESR {esr:.3g}.")
    used: dict[str, object] = {
        "optimizer.learning_rate": problem.budget.learning_rate,
        "optimizer.weight_decay": problem.budget.weight_decay,
        "training.batch": problem.shape.batch,
        "training.steps": problem.budget.steps,
        "training.window_seconds": problem.shape.window / parts.sample_rate,
        "device": backend.device,
        "backend": "fused" if backend.fused else "torch",
        "threads": backend.threads,
    }
    return Trained(model, tuple(state.curve), esr, state.step, state.seconds, backend.name, used)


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


def stepper_for(problem: Problem, backend: Backend) -> tuple[loop.Stepper, Runners]:
    return _fused(problem, backend) if backend.fused else _torch(problem, backend)


def _fused(problem: Problem, backend: Backend) -> tuple[loop.Stepper, Runners]:
    from ampfit.training.steppers.fused_soap import FusedSoap

    def runner(shape: Shape, as_played: bool) -> Runner:
        return Runner(problem.spec.fused(shape.batch, shape.chunk, backend.threads, as_played), shape)

    optimizer, own = problem.recipe.optimizer, cache(partial(runner, problem.shape))
    soap = partial(FusedSoap, threads=backend.threads)
    descent = Descent(problem.first_weights, problem.spec.matrices(), optimizer, problem.budget, soap=soap)
    stepper = FusedStepper(own, problem.batch, problem.loss(), descent, optimizer.clip_norm)
    # Passes that carry state are in the middle of a window, so validation cannot borrow them.
    return stepper, runner if problem.shape.carried else lambda _, as_played: own(as_played)


def _torch(problem: Problem, backend: Backend) -> tuple[loop.Stepper, Runners]:
    from ampfit.models.modules import load_weights
    from ampfit.training.losses.torch import ModulePasses, TorchLoss, WetObjective
    from ampfit.training.steppers.torch import TorchStepper

    def batches(number: int, done: float) -> list[Samples]:
        batch = problem.batch(number, done)
        arrays = batch.knobs, batch.dry, batch.wet, batch.scored, *(batch.probes or ())
        return [each for each in arrays if each is not None]

    def runner(shape: Shape, as_played: bool) -> Runner:
        return Runner(ModulePasses(problem.spec.module(), shape.chunk, backend.device, as_played), shape)

    module = problem.spec.module()
    load_weights(module, problem.first_weights)
    objective = WetObjective(TorchLoss(problem.loss(), backend.device), problem.shape)
    stepper = TorchStepper(
        module, batches, objective, problem.recipe, problem.budget, backend, problem.spec.matrices()
    )
    stepper.rehearse()
    return stepper, runner
