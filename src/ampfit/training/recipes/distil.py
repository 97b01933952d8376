"""Distillation: teachers are trained or read, and then one student learns from them and from the recording.

Trainings from different seeds make different errors, which their mean partly cancels. A teacher answers any
input, so the student hears far more than was recorded. The teachers need not suit any player.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ampfit.audio.parts import Parts, at_each_setting, joined_wet
from ampfit.config.training import ESR_ONLY, Recipe, TrainingSettings
from ampfit.evaluation.matching import as_teacher
from ampfit.evaluation.metrics import esr
from ampfit.kernels.threads import available_cpus
from ampfit.models.cascade import CascadeSettings
from ampfit.models.distilled import DistilledSettings
from ampfit.models.engine import play_part
from ampfit.models.families import ImportedSettings
from ampfit.models.family import NetworkSettings
from ampfit.models.model import Model
from ampfit.progress import duration
from ampfit.training.job import Job, Trained
from ampfit.training.lessons import Panel, make_lessons
from ampfit.training.problem import Lessons, Problem, pose_problem
from ampfit.training.recipes.members import changed, member_job, share_of
from ampfit.training.recipes.network import train_network
from ampfit.training.recipes.side_by_side import Course, side_by_side
from ampfit.training.validation import validation_esr

LEAST_EFFORT = 0.1
_ENOUGH_SECONDS = 100.0  # of training audio. From there on, the time is better spent on the recording

# Shares of the budget. The last two are for good teachers and for useless ones.
_DRAFT_SHARE, _UNTAUGHT_EFFORT, _STUDENT_EFFORT = 0.12, 1.15, (0.7, 0.9)
_TEACHING_SECONDS = 0.35  # of `max_seconds`, and of the progress bar
_TEACHERS_DONE = 0.31

_GOOD_AND_USELESS = (0.27, 0.65)  # the teachers' error over the draft's. Longer training alone halves it
_LEAST_RECORDED, _LATE_RECORDED = 0.15, 0.7
_LEAST_SAY = 0.08
_HEARINGS = 6  # how often the student would go through its lessons at its first share of them
_WEIGHT_DECAY = 0.01  # the lessons are long, however short the recording


def fit_taught(parts: Parts, student: NetworkSettings, teachers: int, recipe: Recipe, job: Job) -> Trained:
    """With the usual teachers, unless the budget is too short for them or the recording needs none."""
    problem = pose_problem(parts, student, recipe, job)
    if _seconds(parts) >= _ENOUGH_SECONDS:
        job.say("the recording is long enough to learn from without teachers.")
        return train_network(parts, student, _with_effort(recipe, _UNTAUGHT_EFFORT), job)
    if problem.budget.steps < LEAST_EFFORT * problem.spec.defaults().steps or isinstance(
        student, CascadeSettings
    ):
        return train_network(parts, student, recipe, job)
    return fit(parts, DistilledSettings(student=student, teachers=teachers), recipe, job)


def fit(parts: Parts, settings: DistilledSettings, recipe: Recipe, job: Job) -> Trained:
    """The recipe, the steps and the curve are the student's. The teachers' budgets follow its own."""
    began, job = time.perf_counter(), member_job(job)
    recipe = changed(recipe, "training", teachers=0)
    problem = pose_problem(parts, settings.student, recipe, job)
    courses = [(settings.student, share_of(recipe, _DRAFT_SHARE)), *_courses(settings, problem)]
    draft, *teachers = side_by_side(parts, courses, job.phase(0, _TEACHERS_DONE))
    teachers = [replace(each, model=as_teacher(each.model)) for each in teachers]
    if (share := settings.recorded_share) is None:
        panel, error = _panel(parts, [each.model for each in (draft, *teachers)])
        share = _recorded_share(parts, error / max(draft.validation_esr, 1e-12))
        shares = share, max(share, _LATE_RECORDED)
    else:  # the user wants these teachers, whatever their error
        (panel, error), shares = _panel(parts, [each.model for each in teachers]), (share, share)

    recipe = _with_effort(recipe, float(np.interp(share, (_LEAST_RECORDED, 1), _STUDENT_EFFORT)))
    if cap := recipe.training.max_seconds:
        recipe = changed(recipe, "training", max_seconds=cap * (1 - _TEACHING_SECONDS))
    lessons = None
    if share < 1:
        problem = pose_problem(parts, settings.student, recipe, job)
        lessons = _lessons(problem, panel, shares, job.phase(_TEACHERS_DONE, _TEACHING_SECONDS))
        decay = _WEIGHT_DECAY if recipe.optimizer.weight_decay is None else recipe.optimizer.weight_decay
        recipe = changed(recipe, "optimizer", learning_rate=problem.budget.learning_rate, weight_decay=decay)
        job = replace(job, warm_start=draft.model)
    spent = time.perf_counter() - began
    is_file = isinstance(settings.teacher, ImportedSettings)  # which no training has scored
    best = min(validation_esr(each.model, parts) if is_file else each.validation_esr for each in teachers)
    errors = best, draft.validation_esr, error
    job.say(f"teachers ready in {duration(spent)}. {_outcome(settings, *errors, share)}")
    student = train_network(parts, settings.student, recipe, job.phase(_TEACHING_SECONDS, 1), lessons=lessons)
    used = {"teaching.validation_esr": error, "teaching.recorded_share": share}
    return replace(student, seconds=spent + student.seconds, used=student.used | used)


def _outcome(settings: DistilledSettings, best: float, draft: float, mean: float, share: float) -> str:
    said = f"Validation ESR: best teacher {best:.3g}, the student's draft {draft:.3g}"
    if settings.recorded_share is not None:
        worse = ", as model.recorded_share asks, though they are worse than the draft" * (mean > draft)
        said += f". Now they teach{worse}."
    elif share < 1:
        said += f", all together {mean:.3g}. Now they teach."
    else:
        said += ". They add too little to the draft, so only the recording is used."
        if not isinstance(settings.teacher, CascadeSettings):
            said += " To follow them anyway, set model.recorded_share=0.3."
    if best >= 1 and isinstance(settings.teacher, ImportedSettings):
        said += " The file is of another device."
    return said


def _lessons(problem: Problem, panel: Panel, shares: tuple[float, float], job: Job) -> Lessons:
    parts, shape, seed = problem.parts, problem.shape, problem.recipe.training.seed
    heard = (1 - shares[0]) * problem.budget.steps * shape.batch * shape.chunk / parts.sample_rate
    threads = job.runtime.threads or available_cpus()
    return Lessons(
        make_lessons(parts.train, parts.sample_rate, panel, heard / _HEARINGS, seed, threads, job.advance),
        shares,
    )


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
    return changed(recipe, "training", effort=factor * recipe.training.effort)


def _courses(settings: DistilledSettings, problem: Problem) -> list[Course]:
    """Teachers have their family's own recipe. Only their error matters: the student learns to behave."""
    training, count = problem.recipe.training, settings.teachers
    if settings.teacher.family in ("imported", "linear"):
        count = 1  # there is one answer
    effort = settings.teacher_effort * problem.budget.steps / problem.spec.defaults().steps
    # On two cores. With the student's draft, the teachers' turn then ends within its share.
    cap = training.max_seconds and training.max_seconds * (_TEACHING_SECONDS - _DRAFT_SHARE) * 2 / count
    own = TrainingSettings(effort=effort, max_seconds=cap, teachers=0)
    recipe = Recipe(loss=ESR_ONLY, training=own)
    seeds = range(training.seed * count + 1, (training.seed + 1) * count + 1)
    return [(settings.teacher, changed(recipe, "training", seed=seed)) for seed in seeds]


def _panel(parts: Parts, teachers: Sequence[Model]) -> tuple[Panel, float]:
    """The mean with the least validation ESR, and that ESR. Those with little say are left out."""
    wet = joined_wet(parts.validation)
    errors = np.stack([play_part(each, parts.validation, parts.sample_rate) - wet for each in teachers])
    products = (errors @ errors.T).astype(np.float64)
    products += 1e-4 * np.diag(products.diagonal() + 1e-20)
    kept = list(range(len(teachers)))
    while True:
        shares = np.linalg.solve(products[np.ix_(kept, kept)], np.ones(len(kept)))
        shares /= shares.sum()
        if shares.min() >= min(_LEAST_SAY, 0.5 / len(kept)):
            panel = [(float(share), teachers[index]) for share, index in zip(shares, kept, strict=True)]
            return panel, esr(wet, wet + shares.astype(np.float32) @ errors[kept])
        del kept[int(shares.argmin())]
