"""A capture with knobs. A network takes them as inputs; a hybrid or a grey box gives what it can to a filter."""

import time
from dataclasses import replace

from ampfit.audio.parts import Parts
from ampfit.config.knobs import Knob
from ampfit.config.training import LossSettings, Recipe, TrainingSettings
from ampfit.models.cascade import CascadeSettings
from ampfit.models.composite import combine
from ampfit.models.family import NetworkSettings
from ampfit.training.job import Job, Trained
from ampfit.training.problem import pose_problem
from ampfit.training.progress import announce, duration
from ampfit.training.recipes import network
from ampfit.training.recipes.members import changed, member_job
from ampfit.training.tone_fit import Kinds, before_filter, fit_tone_filter, kinds_of_knobs
from ampfit.training.validation import validation_esr

_DRAFT_EFFORT = (0.1, 0.6)  # the least, and at the standard budget or over
_DRAFT_SECONDS = 0.15  # of `max_seconds`
_MISSED_ESR = 0.01  # if the filter misses a setting by more, the network gets the tone knobs too


def fit_with_tone_filter(parts: Parts, settings: NetworkSettings, recipe: Recipe, job: Job) -> Trained:
    """The recipe, the steps and the curve are the network's."""
    began, job = time.perf_counter(), member_job(job)
    draft = _draft(parts, settings, recipe, job).model
    kinds = kinds_of_knobs(parts, draft)
    tone, missed = fit_tone_filter(parts, draft, kinds)
    heard = kinds.drive + kinds.tone * (missed > _MISSED_ESR)
    spent = time.perf_counter() - began
    announce(job.label, f"knobs measured in {duration(spent)}. {_said(kinds)}")
    if cap := recipe.training.max_seconds:
        recipe = changed(recipe, "training", max_seconds=cap * (1 - _DRAFT_SECONDS))
    inner = before_filter(parts, tone, tuple(knob for knob in parts.knobs if knob in heard))
    trained = network.fit(inner, settings, recipe, job)
    model = combine("series", trained.model, tone)
    esr = validation_esr(model, parts)
    announce(job.label, f"with its tone filter, validation ESR {esr:.3g}.")
    used = {"knobs.to_network": _names(inner.knobs), "knobs.to_filter": _names(kinds.tone + kinds.level)}
    return replace(
        trained, model=model, validation_esr=esr, seconds=spent + trained.seconds, used=trained.used | used
    )


def _draft(parts: Parts, settings: NetworkSettings, recipe: Recipe, job: Job) -> Trained:
    """A cascade with every knob as an input. Its budget follows the network's."""
    own = replace(job, label=f"{job.label} (knobs)", warm_start=None, on_point=None)
    problem, (least, most) = pose_problem(parts, settings, recipe, own), _DRAFT_EFFORT
    effort = min(most, max(least, most * problem.budget.steps / problem.spec.defaults().steps))
    cap = recipe.training.max_seconds and recipe.training.max_seconds * _DRAFT_SECONDS
    training = TrainingSettings(effort=effort, max_seconds=cap, seed=recipe.training.seed)
    return network.train_network(
        parts, CascadeSettings(), Recipe(loss=LossSettings(stft=0), training=training), own
    )


def _said(kinds: Kinds) -> str:
    effects = {
        "Changing the distortion": kinds.drive,
        "Filtering it": kinds.tone,
        "Only the level": kinds.level,
    }
    return " ".join(f"{effect}: {_names(knobs)}." for effect, knobs in effects.items() if knobs)


def _names(knobs: tuple[Knob, ...]) -> str:
    return ", ".join(knob.name for knob in knobs)
