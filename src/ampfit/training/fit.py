"""The one way to train: `ampfit fit`, `dvc repro` and a sweep all arrive here."""

import math
from dataclasses import replace

from ampfit.audio.parts import Parts
from ampfit.config.training import Recipe
from ampfit.formats.load import load_any
from ampfit.models.families import ModelSettings
from ampfit.training.filtered_network import fit_network
from ampfit.training.job import Job, Trained


def fit_model(parts: Parts, model: ModelSettings, recipe: Recipe, job: Job) -> Trained:
    """Never reads the test part."""
    if model.family == "imported":
        return Trained(load_any(job.home / model.path), (), math.nan, 0, 0, "")
    if recipe.training.warm_start and not job.warm_start:
        job = replace(job, warm_start=load_any(job.home / recipe.training.warm_start))
    # Imported late, so that a plain network does not wait for SciPy's solvers.
    if model.family == "linear":
        from ampfit.training.linear import fit_linear

        return fit_linear(parts, model, job)
    if model.family == "hybrid":
        from ampfit.training.hybrid import fit_hybrid

        return fit_hybrid(parts, model, recipe, job)
    if model.family == "blend":
        from ampfit.training.blend import fit_blend

        return fit_blend(parts, model, recipe, job)
    return fit_network(parts, model, recipe, job)
