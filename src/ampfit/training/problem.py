"""What a run is asked to fit: a network in normalised units, its first weights, and its data."""

from dataclasses import dataclass

import numpy as np

from ampfit.audio.parts import Parts
from ampfit.audio.signal import Samples
from ampfit.config.networks import RecurrentSettings, WaveNetSettings
from ampfit.config.training import Recipe
from ampfit.errors import TrainingError
from ampfit.models.initial import add_linear_path, initial_weights
from ampfit.models.model import Model, Weights, flatten, unflatten
from ampfit.models.scaling import NetworkSpec, has_output_bias
from ampfit.models.spec import RecurrentSpec, WaveNetSpec, recurrent_spec, wavenet_spec
from ampfit.training.job import Job
from ampfit.training.normalisation import Levels, Normalisation, measure_levels, normalisation
from ampfit.training.plan import Plan, family_of, make_plan

# Weights that only decay would end as denormals, which slow some players down.
_NEGLIGIBLE_WEIGHT = 1e-12
_SMALLEST_SKIP = 0.05


@dataclass(frozen=True)
class Problem:
    """`emphasis` is a filter that the loss listens through."""

    parts: Parts
    spec: NetworkSpec
    first_weights: Samples
    warm_start: bool
    levels: tuple[Levels, Levels]  # of the training part and the validation part
    normalisation: Normalisation
    recipe: Recipe
    plan: Plan
    emphasis: Samples | None = None

    def model(self, weights: Samples) -> Model:
        """In the recording's own units."""
        kept = weights * (np.abs(weights) > _NEGLIGIBLE_WEIGHT)
        return self.normalisation.folded(self.spec, unflatten(self.spec, kept), self.parts.sample_rate)


def pose_problem(
    parts: Parts,
    settings: WaveNetSettings | RecurrentSettings,
    recipe: Recipe,
    job: Job,
    emphasis: Samples | None = None,
) -> Problem:
    train = measure_levels(parts.train, f"{job.label}: the training part")
    validation = measure_levels(parts.validation, f"{job.label}: the validation part")
    spec = _warm_spec(job.warm_start, parts, job.label) if job.warm_start else _fresh_spec(settings)
    scaling = normalisation(train, family_of(spec).wet_rms, centre_wet=has_output_bias(spec))
    if job.warm_start:
        spec, weights = scaling.unfolded(spec, job.warm_start.weights)
    else:
        weights = initial_weights(spec, recipe.training.seed)
        if spec.kind == "recurrent" and settings.family == "recurrent" and settings.skip:
            spec = _with_skip(spec, weights, settings.unity_skip, train, scaling)
    warm = job.warm_start is not None
    plan = make_plan(parts, spec, recipe, warm)
    return Problem(
        parts, spec, flatten(spec, weights), warm, (train, validation), scaling, recipe, plan, emphasis
    )


def _fresh_spec(settings: WaveNetSettings | RecurrentSettings) -> NetworkSpec:
    return wavenet_spec(settings) if settings.family == "wavenet" else recurrent_spec(settings)


def _warm_spec(model: Model, parts: Parts, label: str) -> NetworkSpec:
    if not isinstance(model.spec, WaveNetSpec | RecurrentSpec):
        raise TrainingError(
            f"{label}: training.warm_start is a {model.spec.kind} model. Give a WaveNet, an LSTM or a GRU."
        )
    if model.sample_rate != parts.sample_rate:
        raise TrainingError(
            f"{label}: training.warm_start is a model for {model.sample_rate} Hz, but the capture is at "
            f"{parts.sample_rate} Hz. Set ingest.sample_rate={model.sample_rate}, or train from scratch."
        )
    return model.spec


def _with_skip(
    spec: RecurrentSpec, weights: Weights, unity: bool, levels: Levels, scaling: Normalisation
) -> RecurrentSpec:
    """Start from the least-squares gain between dry and wet.

    No player can invert the skip, and Proteus cannot scale it, so one unit makes up any difference.
    """
    wet_rms = levels.wet_rms * scaling.wet.gain
    fitted, smallest = levels.correlation * wet_rms, _SMALLEST_SKIP * wet_rms
    skip_gain = scaling.wet.gain / scaling.dry.gain if unity else max(fitted, smallest)
    if abs(fitted - skip_gain) > 2 * smallest:
        add_linear_path(spec, weights, fitted - skip_gain)
    return spec.model_copy(update={"skip_gain": skip_gain})
