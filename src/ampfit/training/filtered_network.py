"""A network, behind its input filter if it has one."""

from dataclasses import replace

from ampfit.audio.parts import Parts
from ampfit.config.networks import NetworkSettings
from ampfit.config.training import Recipe
from ampfit.models.linear import linear_model
from ampfit.models.model import combine
from ampfit.training.fixed_filters import input_filter_taps
from ampfit.training.job import Job, Trained
from ampfit.training.members import member_job, played_through
from ampfit.training.network import train_network


def fit_network(parts: Parts, settings: NetworkSettings, recipe: Recipe, job: Job) -> Trained:
    if settings.input_filter.kind == "none":
        return train_network(parts, settings, recipe, job)
    front = linear_model(input_filter_taps(settings.input_filter, parts.sample_rate), parts.sample_rate)
    trained = train_network(played_through(front, parts), settings, recipe, member_job(job))
    return replace(trained, model=combine("series", front, trained.model))
