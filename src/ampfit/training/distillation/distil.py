"""Teachers are trained or read, and then one student learns from them and from the recording.

Trainings from different seeds make different errors, which their mean partly cancels. A teacher can label
any input, so the student trains on far more audio than was recorded. The teachers need not suit any player.
"""

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from ampfit.audio.parts import Part, Parts, at_each_setting
from ampfit.config.training import ESR_ONLY, Recipe, TrainingSettings
from ampfit.evaluation.matching import as_teacher
from ampfit.models.cascade import CascadeSettings
from ampfit.models.distilled import DistilledSettings
from ampfit.models.families import ImportedSettings
from ampfit.models.family import FamilySettings, NetworkSettings
from ampfit.models.model import Model
from ampfit.progress import duration
from ampfit.training.distillation.parallel import Run, fit_in_parallel
from ampfit.training.distillation.transfer_set import make_transfer_set
from ampfit.training.job import Fit, Job, Trained
from ampfit.training.network import train_network
from ampfit.training.setup import Setup, TransferSet, set_up
from ampfit.training.validation import validation_esr

LEAST_EFFORT = 0.1  # a shorter training has no time for teachers
_ENOUGH_SECONDS = 100.0  # of training audio. From there on, the time is better spent on the recording

# Shares of the budget.
_DRAFT_SHARE, _STUDENT_EFFORT, _EFFORT_WITHOUT_TEACHERS = 0.12, 0.72, 1.15
_TEACHERS_DONE, _STUDENT_STARTS = 0.31, 0.35  # on the progress bar. The latter divides `max_seconds` too

# A teacher's error over the draft's, if it is good and if it is useless.
_GOOD_AND_USELESS = (0.5, 1.0)
_LEAST_RECORDED, _LATE_RECORDED = 0.15, 0.7  # the recording's share of the student's windows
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
    runs: list[Run] = [
        (settings.student, recipe.shortened(_DRAFT_SHARE).changed("training", learn_validation=0.0))
    ]
    runs += [(settings.teacher, each) for each in teacher_recipes]
    with closing(fit_in_parallel(parts, runs, job.phase(0, _TEACHERS_DONE), fit)) as fits:
        draft, teachers = next(fits), [next(fits)]
        # If the first teacher is no better than the draft, the student gets the others' time.
        if settings.recorded_share is not None or teachers[0].validation_esr < draft.validation_esr:
            teachers += fits
    teachers = [each.within(as_teacher) for each in teachers]
    is_file = isinstance(settings.teacher, ImportedSettings)  # which no training has scored
    errors = [validation_esr(each.model, parts) if is_file else each.validation_esr for each in teachers]

    # The better they are than the draft, the less of the recording the student needs.
    if (share := settings.recorded_share) is None:
        share = _recorded_share(parts, min(errors) / max(draft.validation_esr, 1e-12))
        shares = share, max(share, _LATE_RECORDED)
    else:  # the user wants these teachers, whatever their error
        shares = share, share

    # The student carries on from its draft, on the recording and on the ensemble's output.
    recipe = _with_effort(recipe, _STUDENT_EFFORT if share < 1 else 1)
    if cap := recipe.training.max_seconds:
        recipe = recipe.changed("training", max_seconds=cap * (1 - _STUDENT_STARTS))
    transfer = None
    if share < 1:
        setup = set_up(parts, settings.student, recipe, job)
        transfer = _transfer_set(setup, teachers, errors, shares, job.phase(_TEACHERS_DONE, _STUDENT_STARTS))
        decay = _WEIGHT_DECAY if recipe.optimizer.weight_decay is None else recipe.optimizer.weight_decay
        recipe = recipe.changed("optimizer", learning_rate=setup.budget.learning_rate, weight_decay=decay)
        job = replace(job, warm_start=draft.model)
    spent = time.perf_counter() - began
    job.say(
        f"teachers ready in {duration(spent)}. {_outcome(settings, min(errors), draft.validation_esr, share)}"
    )
    student = train_network(parts, settings.student, recipe, job.phase(_STUDENT_STARTS, 1), transfer=transfer)
    used = {"teaching.validation_esr": min(errors), "teaching.recorded_share": share}
    return replace(student, seconds=spent + student.seconds, used=student.used | used)


def _outcome(settings: DistilledSettings, best: float, draft: float, share: float) -> str:
    text = f"Validation ESR: best teacher {best:.3g}, the student's draft {draft:.3g}"
    if settings.recorded_share is not None:
        worse = ", as model.recorded_share asks, though they are worse than the draft" * (best > draft)
        text += f". Now they teach{worse}."
    elif share < 1:
        text += ". Now they teach."
    else:
        text += ". They add too little to the draft, so only the recording is used."
        if not isinstance(settings.teacher, CascadeSettings):
            text += " To follow them anyway, set model.recorded_share=0.3."
    if best >= 1 and isinstance(settings.teacher, ImportedSettings):
        text += " The file is of another device."
    return text


def _transfer_set(
    setup: Setup, teachers: Sequence[Trained], errors: Sequence[float], shares: tuple[float, float], job: Job
) -> TransferSet:
    """A teacher weighs by the inverse of its error. Fitted weights would overfit a short validation part."""
    parts, shape, until = setup.parts, setup.shape, setup.budget.held_out_until
    inverses = 1 / (np.array(errors) + 1e-12)
    weights = (inverses / inverses.sum()).tolist()
    heard = (1 - shares[0]) * setup.budget.steps * shape.batch * shape.chunk / parts.sample_rate

    def made(part: Part, models: list[Model], start: float, stop: float, stream: int) -> Part:
        """For the steps from `start` to `stop` of the student's progress."""
        ensemble, seed = list(zip(weights, models, strict=True)), [setup.recipe.training.seed, stream]
        seconds = (stop - start) * (heard / _TRANSFER_EPOCHS)
        return make_transfer_set(part, parts.sample_rate, ensemble, seconds, seed, job.phase(start, stop))

    early = late = made(parts.train, [each.validated for each in teachers], 0, until, 4)
    if until < 1:
        late = made(parts.train + parts.validation, [each.model for each in teachers], until, 1, 5)
    return TransferSet(early, late, shares)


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
    alike = training.model_dump(include={"learn_validation", "starting_weights"})
    own = TrainingSettings(effort=effort, max_seconds=cap, teachers=0, **alike)
    recipe = Recipe(loss=ESR_ONLY, training=own)
    seeds = range(training.seed * count + 1, (training.seed + 1) * count + 1)
    return [recipe.changed("training", seed=seed) for seed in seeds]
