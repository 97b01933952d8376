"""A container's two networks, trained one after the other."""

from dataclasses import replace

from ampfit.audio.parts import Parts
from ampfit.config.training import Recipe
from ampfit.models.composite import combine
from ampfit.models.container import ContainerSettings, ContainerSpec
from ampfit.training.job import Job, Trained
from ampfit.training.recipes import network
from ampfit.training.recipes.members import member_job


def fit(parts: Parts, settings: ContainerSettings, recipe: Recipe, job: Job) -> Trained:
    """Each gets the whole budget, and so is what it would be alone. The curve is the full one's."""
    full = network.fit(parts, settings.full, recipe, member_job(job).phase(0, 0.6, "full"))
    lite_job = replace(member_job(job, 1).phase(0.6, 1, "lite"), on_point=None)
    lite = network.fit(parts, settings.lite, recipe, lite_job)
    spec = ContainerSpec(members=(full.model.spec, lite.model.spec))
    model = replace(combine("parallel", full.model, lite.model), spec=spec)
    return replace(full, model=model, steps=full.steps + lite.steps, seconds=full.seconds + lite.seconds)
