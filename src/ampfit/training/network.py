"""Training a WaveNet or a recurrent network."""

from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ampfit.audio.parts import Parts, joined_wet
from ampfit.audio.signal import Samples
from ampfit.config.networks import RecurrentSettings, WaveNetSettings
from ampfit.config.training import LossSettings, Recipe
from ampfit.dsp.weighting import weighted
from ampfit.errors import TrainingError
from ampfit.evaluation.metrics import esr
from ampfit.models.engine import play_part
from ampfit.models.model import Model
from ampfit.training.backend import choose_backend
from ampfit.training.checkpoint import locked_checkpoint
from ampfit.training.job import Job, Trained
from ampfit.training.loop import Loop
from ampfit.training.problem import pose_problem
from ampfit.training.progress import announce, duration


def train_network(
    parts: Parts,
    settings: WaveNetSettings | RecurrentSettings,
    recipe: Recipe,
    job: Job,
    *,
    emphasis: Samples | None = None,
    validate: Callable[[Model], float] | None = None,
) -> Trained:
    """Never reads the test part. A warm start keeps its own structure, whatever `settings` says.

    For a network inside a larger model: every loss term listens through the FIR filter `emphasis`, and
    `validate` gives a candidate's validation ESR.
    """
    problem = pose_problem(parts, settings, recipe, job, emphasis)
    judge = validate
    if not judge and recipe.training.validate_on == "weighted_esr":
        judge = partial(_weighted_validation_esr, parts, recipe.loss)
    backend = choose_backend(job.runtime, problem.spec, job.label)
    # The optimiser's matrices are tiny, and idle BLAS threads would spin against the kernels' own.
    # Overflow needs no warning: the loop reports it as divergence.
    with (
        locked_checkpoint(job.checkpoint_dir, problem, job.label) as checkpoint,
        threadpool_limits(1, user_api="blas"),
        np.errstate(over="ignore", invalid="ignore"),
    ):
        try:
            loop = Loop(problem, backend, job, checkpoint, judge)
            loop.run()
        except MemoryError as error:
            raise TrainingError(
                f"{job.label}: out of memory. Lower training.batch or training.window_seconds, or choose a "
                "smaller model."
            ) from error
    position, model = loop.position, problem.model(loop.best_weights)
    final_esr = validate(model) if validate else validation_esr(model, parts)
    announce(
        job.label, f"{position.step} steps in {duration(position.seconds)}, validation ESR {final_esr:.3g}."
    )
    plan = problem.plan
    used: dict[str, object] = {
        "optimizer.learning_rate": plan.learning_rate,
        "optimizer.weight_decay": plan.weight_decay,
        "training.batch": plan.shape.batch,
        "training.steps": plan.steps,
        "training.window_seconds": plan.shape.window / parts.sample_rate,
        "device": backend.device,
        "backend": "fused" if backend.fused else "torch",
        "threads": backend.threads,
    }
    return Trained(
        model, tuple(position.curve), final_esr, position.step, position.seconds, backend.name, used
    )


def validation_esr(model: Model, parts: Parts) -> float:
    return esr(joined_wet(parts.validation), play_part(model, parts.validation, parts.sample_rate))


def _weighted_validation_esr(parts: Parts, loss: LossSettings, model: Model) -> float:
    signals = joined_wet(parts.validation), play_part(model, parts.validation, parts.sample_rate)
    return esr(
        *(weighted(signal, loss.weighting, parts.sample_rate, loss.pre_emphasis) for signal in signals)
    )
