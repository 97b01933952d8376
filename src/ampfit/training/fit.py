"""The one way to train: `ampfit fit`, `dvc repro` and a sweep all arrive here."""

from ampfit.audio.parts import Parts
from ampfit.config.model import ModelSettings
from ampfit.config.training import Recipe
from ampfit.errors import TrainingError
from ampfit.training.filtered_network import fit_network
from ampfit.training.job import Job
from ampfit.training.result import Trained


def fit_model(parts: Parts, model: ModelSettings, recipe: Recipe, job: Job) -> Trained:
    """Never reads the test part."""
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
    if model.family == "imported":
        raise TrainingError(f"{job.label}: an imported model is not trained. Give it as training.warm_start.")
    return fit_network(parts, model, recipe, job)
