"""The one way to train: `ampfit fit`, `dvc repro` and a sweep all arrive here."""

from ampfit.audio.parts import Parts
from ampfit.config.model import ImportedSettings, ModelSettings
from ampfit.config.training import Recipe
from ampfit.errors import TrainingError
from ampfit.training.job import Job
from ampfit.training.result import Trained


def fit_model(parts: Parts, model: ModelSettings, recipe: Recipe, job: Job) -> Trained:
    if isinstance(model, ImportedSettings):
        raise TrainingError(
            f"{job.label}: an imported model is not trained. Use training.warm_start for that."
        )
    from ampfit.training.network import train_network

    return train_network(parts, model, recipe, job)
