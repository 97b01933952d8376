"""The `greybox` family. Without knobs there is nothing for a tone filter to do, and it is its cascade."""

from ampfit.audio.parts import Parts
from ampfit.config.training import Recipe
from ampfit.models.greybox import GreyboxSettings
from ampfit.training.job import Job, Trained
from ampfit.training.recipes import knobs, network


def fit(parts: Parts, settings: GreyboxSettings, recipe: Recipe, job: Job) -> Trained:
    return (knobs.fit_with_tone_filter if parts.knobs else network.fit)(parts, settings.network, recipe, job)
