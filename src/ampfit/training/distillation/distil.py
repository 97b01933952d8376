"""Teachers are trained or read, and then one student learns from them and from the recording.

Trainings from different seeds make different errors, which their mean partly cancels. A teacher can label
any input, so the student trains on far more audio than was recorded. The teachers need not suit any player.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ampfit.audio.parts import Parts, at_each_setting, joined_wet
from ampfit.config.training import ESR_ONLY, Recipe, TrainingSettings
from ampfit.evaluation.matching import as_teacher
from ampfit.evaluation.metrics import esr
from ampfit.models.cascade import CascadeSettings
from ampfit.models.distilled import DistilledSettings
from ampfit.models.engine import play_part
from ampfit.models.families import ImportedSettings
from ampfit.models.family import FamilySettings, NetworkSettings
from ampfit.models.model import Model
from ampfit.progress import duration
from ampfit.training.distillation.parallel import Run, fit_in_parallel
from ampfit.training.distillation.transfer_set import Ensemble, make_transfer_set
from ampfit.training.job import Fit, Job, Trained
from ampfit.training.network import train_network
from ampfit.training.setup import Setup, TransferSet, set_up
from ampfit.training.validation import validation_esr

LEAST_EFFORT = 0.1  # a shorter training has no time for teachers
_ENOUGH_SECONDS = 100.0  # of training audio. From there on, the time is better spent on the recording

# Shares of the budget.
_DRAFT_SHARE, _EFFORT_WITHOUT_TEACHERS = 0.12, 1.15
_STUDENT_EFFORT = (0.7, 0.9)  # with good teachers, and with useless ones
_TEACHERS_DONE, _STUDENT_STARTS = 0.31, 0.35  # on the progress bar. The latter divides `max_seconds` too

# The ensemble's error over the draft's, for good and for useless teachers. Longer training alone halves it.
_GOOD_AND_USELESS = (0.27, 0.65)
_LEAST_RECORDED, _LATE_RECORDED = 0.15, 0.7  # the recording's share of the student's windows
_LEAST_WEIGHT = 0.08  # of a member of the ensemble
_TRANSFER_EPOCHS = 6  # the transfer set is sized for about this many
_WEIGHT_DECAY = 0.01  # the transfer set is long, however short the recording


def with_teachers(
    parts: Parts, student: NetworkSettings, recipe: Recipe, job: Job
) -> tuple[FamilySettings, Recipe]:
    """What `training.teachers` means: the `distilled` family, unless teachers are not worth their time."""
    setup = set_up(parts, student, recipe, job)
    if _seconds(parts) >= _ENOUGH_SECONDS:
        job.say("the recording is long enough to learn from without teachers.")
        return student, _with_effort(recipe, _EFFORT_WITHOUT_TEACHERS)
    is_brief = setup.budget.steps < LEAST_EFFORT * setup.spec.defaults().steps
    if is_brief or isinstance(student, CascadeSettings):
        return student, recipe
    return DistilledSettings(student=student, teachers=recipe.training.teachers), recipe


def distil(parts: Parts, settings: DistilledSettings, recipe: Recipe, job: Job, fit: Fit) -> Trained:
    """The recipe, the steps and the curve are the student's. The teachers' budgets follow its own."""
    began, job = time.perf_counter(), job.for_member()
    recipe = recipe.changed("training", teachers=0, warm_start=None)  # the job holds any warm start

    # The teachers train beside a draft, which is a short training of the student.
    teacher_recipes = _teacher_recipes(settings, set_up(parts, settings.student, recipe, job))
    runs: list[Run] = [(settings.student, recipe.shortened(_DRAFT_SHARE))]
    runs += [(settings.teacher, each) for each in teacher_recipes]
    draft, *teachers = fit_in_parallel(parts, runs, job.phase(0, _TEACHERS_DONE), fit)
    teachers = [replace(each, model=as_teacher(each.model)) for each in teachers]

    # The better their ensemble is than the draft, the less of the recording the student needs.
    if (share := settings.recorded_share) is None:
        ensemble, error = _ensemble(parts, [each.model for each in (draft, *teachers)])
        share = _recorded_share(parts, error / max(draft.validation_esr, 1e-12))
        shares = share, max(share, _LATE_RECORDED)
    else:  # the user wants these teachers, whatever their error
        (ensemble, error), shares = _ensemble(parts, [each.model for each in teachers]), (share, share)

    # The student carries on from its draft, on the recording and on the ensemble's output.
    recipe = _with_effort(recipe, float(np.interp(share, (_LEAST_RECORDED, 1), _STUDENT_EFFORT)))
    if cap := recipe.training.max_seconds:
        recipe = recipe.changed("training", max_seconds=cap * (1 - _STUDENT_STARTS))
    transfer = None
    if share < 1:
        setup = set_up(parts, settings.student, recipe, job)
        transfer = _transfer_set(setup, ensemble, shares, job.phase(_TEACHERS_DONE, _STUDENT_STARTS))
        decay = _WEIGHT_DECAY if recipe.optimizer.weight_decay is None else recipe.optimizer.weight_decay
        recipe = recipe.changed("optimizer", learning_rate=setup.budget.learning_rate, weight_decay=decay)
        job = replace(job, warm_start=draft.model)
    spent = time.perf_counter() - began
    is_file = isinstance(settings.teacher, ImportedSettings)  # which no training has scored
    best = min(validation_esr(each.model, parts) if is_file else each.validation_esr for each in teachers)
    errors = best, draft.validation_esr, error
    job.say(f"teachers ready in {duration(spent)}. {_outcome(settings, *errors, share)}")
    student = train_network(parts, settings.student, recipe, job.phase(_STUDENT_STARTS, 1), transfer=transfer)
    used = {"teaching.validation_esr": error, "teaching.recorded_share": share}
    return replace(student, seconds=spent + student.seconds, used=student.used | used)


def _outcome(settings: DistilledSettings, best: float, draft: float, mean: float, share: float) -> str:
    text = f"Validation ESR: best teacher {best:.3g}, the student's draft {draft:.3g}"
    if settings.recorded_share is not None:
        worse = ", as model.recorded_share asks, though they are worse than the draft" * (mean > draft)
        text += f". Now they teach{worse}."
    elif share < 1:
        text += f", all together {mean:.3g}. Now they teach."
    else:
        text += ". They add too little to the draft, so only the recording is used."
        if not isinstance(settings.teacher, CascadeSettings):
            text += " To follow them anyway, set model.recorded_share=0.3."
    if best >= 1 and isinstance(settings.teacher, ImportedSettings):
        text += " The file is of another device."
    return text


def _transfer_set(setup: Setup, ensemble: Ensemble, shares: tuple[float, float], job: Job) -> TransferSet:
    parts, shape, seed = setup.parts, setup.shape, setup.recipe.training.seed
    seconds = (1 - shares[0]) * setup.budget.steps * shape.batch * shape.chunk / parts.sample_rate
    part = make_transfer_set(parts.train, parts.sample_rate, ensemble, seconds / _TRANSFER_EPOCHS, seed, job)
    return TransferSet(part, shares)


def _seconds(parts: Parts) -> float:
    """Of training audio, at each setting."""
    settings = len(at_each_setting(parts.train)) if parts.knobs else 1
    return sum(len(segment.wet) for segment in parts.train) / parts.sample_rate / settings


def _recorded_share(parts: Parts, error_over_drafts: float) -> float:
    """More of the recording where the teachers are poor, or where it is long."""
    by_error = np.interp(error_over_drafts, _GOOD_AND_USELESS, (_LEAST_RECORDED, 1))
    return float(max(by_error, _LATE_RECORDED * min(_seconds(parts) / _ENOUGH_SECONDS, 1)))


def _with_effort(recipe: Recipe, factor: float) -> Recipe:
    """A budget in steps or epochs stays as it is."""
    return recipe.changed("training", effort=factor * recipe.training.effort)


def _teacher_recipes(settings: DistilledSettings, setup: Setup) -> list[Recipe]:
    """Their family's own values, on plain ESR. They need no probes, since the student has its own."""
    training, count = setup.recipe.training, settings.teachers
    if settings.teacher.family in ("imported", "linear"):
        count = 1  # every seed would give the same model
    effort = settings.teacher_effort * setup.budget.steps / setup.spec.defaults().steps
    # On two cores, the teachers and the draft then end before the student is due to start.
    cap = training.max_seconds and training.max_seconds * (_STUDENT_STARTS - _DRAFT_SHARE) * 2 / count
    own = TrainingSettings(effort=effort, max_seconds=cap, teachers=0)
    recipe = Recipe(loss=ESR_ONLY, training=own)
    seeds = range(training.seed * count + 1, (training.seed + 1) * count + 1)
    return [recipe.changed("training", seed=seed) for seed in seeds]


def _ensemble(parts: Parts, teachers: Sequence[Model]) -> tuple[Ensemble, float]:
    """The weighted mean with the least validation ESR, and that ESR. Tiny weights are dropped."""
    wet = joined_wet(parts.validation)
    errors = np.stack([play_part(each, parts.validation, parts.sample_rate) - wet for each in teachers])
    products = (errors @ errors.T).astype(np.float64)
    products += 1e-4 * np.diag(products.diagonal() + 1e-20)
    kept = list(range(len(teachers)))
    while True:
        shares = np.linalg.solve(products[np.ix_(kept, kept)], np.ones(len(kept)))
        shares /= shares.sum()
        if shares.min() >= min(_LEAST_WEIGHT, 0.5 / len(kept)):
            ensemble = [(float(share), teachers[index]) for share, index in zip(shares, kept, strict=True)]
            return ensemble, esr(wet, wet + shares.astype(np.float32) @ errors[kept])
        del kept[int(shares.argmin())]
