"""For recipes that put several models together: their members' jobs and audio, and fixed filters."""

import math
from dataclasses import replace

import numpy as np

from ampfit.audio.parts import Part, Parts, Segment
from ampfit.audio.signal import Samples
from ampfit.config.training import Recipe
from ampfit.dsp.filters import blackman_low_pass, butterworth_taps
from ampfit.errors import ConfigError
from ampfit.models.engine import play
from ampfit.models.family import InputFilterSettings, NetworkSpec
from ampfit.models.model import Model
from ampfit.training.job import Job


def played_through(model: Model, parts: Parts) -> Parts:
    """The capture as the next member in series sees it: the dry signal is `model`'s output. No test part."""

    def through(segment: Segment) -> Segment:
        output = play(model, np.concatenate([segment.lead_in, segment.dry]))
        return replace(segment, lead_in=output[: len(segment.lead_in)], dry=output[len(segment.lead_in) :])

    def whole(part: Part) -> Part:
        return tuple(through(segment) for segment in part)

    return Parts(parts.sample_rate, whole(parts.train), whole(parts.validation), (), parts.knobs)


def member_job(job: Job, index: int = 0) -> Job:
    """The job for the model's network number `index`. It starts from that network of a warm start."""
    if job.warm_start is None or not (networks := _networks(job.warm_start)):
        return job  # training refuses a warm start without a network by name
    return replace(job, warm_start=networks[index] if index < len(networks) else None)


def _networks(model: Model) -> list[Model]:
    if isinstance(model.spec, NetworkSpec):
        return [model]
    return [network for member in model.members() for network in _networks(member)]


def changed(recipe: Recipe, section: str, **values: object) -> Recipe:
    return recipe.model_copy(update={section: getattr(recipe, section).model_copy(update=values)})


def share_of(recipe: Recipe, share: float) -> Recipe:
    training = recipe.training
    budget = {
        "effort": training.effort * share,
        "steps": training.steps and math.ceil(training.steps * share),
        "epochs": training.epochs and training.epochs * share,
        "max_seconds": training.max_seconds and training.max_seconds * share,
    }
    return changed(recipe, "training", **budget)


def input_filter_taps(settings: InputFilterSettings, sample_rate: int) -> Samples:
    check_below_nyquist("model.input_filter.cutoff_hz", settings.cutoff_hz, sample_rate)
    if settings.kind == "butterworth":
        return butterworth_taps("lowpass", settings.order, settings.cutoff_hz, sample_rate)
    return blackman_low_pass(settings.cutoff_hz, sample_rate)


def check_below_nyquist(key: str, hz: float, sample_rate: int) -> None:
    if hz >= sample_rate / 2:
        raise ConfigError(
            f"{key} is {hz:g}, but a capture at {sample_rate} Hz ends at {sample_rate / 2:g} Hz. Lower it."
        )
