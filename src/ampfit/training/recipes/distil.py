"""Distillation: teachers are trained or read, and then one student learns from them and from the recording.

Trainings from different seeds make different errors, which their mean partly cancels. A teacher answers any
input, so the student hears far more than was recorded. The teachers need not suit any player.
"""

import threading
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ampfit.audio.parts import Part, Parts, joined_wet
from ampfit.config.training import LossSettings, Recipe, TrainingSettings
from ampfit.evaluation.metrics import esr
from ampfit.kernels.threads import Workers, available_cpus
from ampfit.models.distilled import DistilledSettings
from ampfit.models.engine import play_part
from ampfit.models.families import FAMILIES
from ampfit.models.family import FamilySettings, NetworkSettings
from ampfit.models.model import Model
from ampfit.training.fit import fit_model
from ampfit.training.job import Job, Trained
from ampfit.training.lessons import Panel, make_lessons, with_recording
from ampfit.training.problem import Problem, pose_problem
from ampfit.training.progress import Display, announce, duration
from ampfit.training.recipes.members import member_job, share_of
from ampfit.training.recipes.network import train_network

Course = tuple[FamilySettings, Recipe]

LEAST_EFFORT = 0.1
_DRAFT_SHARE = 0.12  # of the student's budget
_STUDENT_EFFORT = (0.7, 0.9)  # what the teachers' time leaves of it, from the least recording to the most
_TEACHING_SECONDS = 0.35  # of `max_seconds`
_GOOD_AND_USELESS = (0.27, 0.65)  # the teachers' error over the draft's. Longer training alone reaches half
_ENOUGH_SECONDS, _MOST_BY_LENGTH = 150.0, 0.85
_LEAST_RECORDED, _LEAST_SAY = 0.15, 0.08
_HEARINGS = 5  # how often the student goes through its lessons, unless they would take too much memory


class _Stopped(Exception):
    """Another training failed, or the user interrupted."""


def fit_taught(parts: Parts, student: NetworkSettings, teachers: int, recipe: Recipe, job: Job) -> Trained:
    """With the usual teachers, unless the budget is too short for them to learn anything."""
    problem = pose_problem(parts, student, recipe, job)
    if problem.budget.steps < LEAST_EFFORT * problem.spec.defaults().steps:
        return train_network(parts, student, recipe, job)
    return fit(parts, DistilledSettings(student=student, teachers=teachers), recipe, job)


def fit(parts: Parts, settings: DistilledSettings, recipe: Recipe, job: Job) -> Trained:
    """The recipe, the steps and the curve are the student's. The teachers' budgets follow its own."""
    began, job = time.perf_counter(), member_job(job)
    recipe = _changed(recipe, "training", teachers=0)
    problem = pose_problem(parts, settings.student, recipe, job)
    courses = [(settings.student, share_of(recipe, _DRAFT_SHARE)), *_courses(settings, problem)]
    draft, *teachers = _side_by_side(parts, courses, job)
    panel, error = _panel(parts, [each.model for each in (draft, *teachers)])
    share = settings.recorded_share
    if share is None:
        share = _recorded_share(parts, error / max(draft.validation_esr, 1e-12))
    else:  # the user wants these teachers, whatever their error
        panel, error = _panel(parts, [each.model for each in teachers])

    effort = recipe.training.effort * float(np.interp(share, (_LEAST_RECORDED, 1), _STUDENT_EFFORT))
    recipe = _changed(recipe, "training", effort=effort)
    problem = pose_problem(parts, settings.student, recipe, job)
    lessons: Part = ()
    outcome = "They know too little more than a first draft, so it learns from the recording alone."
    if share < 1:
        shape, threads = problem.shape, job.runtime.threads or available_cpus()
        seconds = (
            (1 - share) * problem.budget.steps * shape.batch * shape.chunk / parts.sample_rate / _HEARINGS
        )
        taught = make_lessons(parts.train, parts.sample_rate, panel, seconds, recipe.training.seed, threads)
        lessons, job = with_recording(taught, parts.train, share), replace(job, warm_start=draft.model)
        recipe = _changed(recipe, "optimizer", learning_rate=problem.budget.learning_rate)
        recipe = _changed(recipe, "training", splicing=False)  # the lessons are spliced already
        outcome = "It learns from them and from the recording."
    spent = time.perf_counter() - began
    announce(job.label, f"teachers ready in {duration(spent)}, validation ESR {error:.3g}. {outcome}")
    if cap := recipe.training.max_seconds:
        recipe = _changed(recipe, "training", max_seconds=cap * (1 - _TEACHING_SECONDS))
    student = train_network(parts, settings.student, recipe, job, lessons=lessons)
    used = {"teaching.validation_esr": error, "teaching.recorded_share": share}
    return replace(student, seconds=spent + student.seconds, used=student.used | used)


def _recorded_share(parts: Parts, error_over_drafts: float) -> float:
    """More of the recording where the teachers are poor, or where it is long enough to teach by itself."""
    seconds = sum(len(segment.wet) for segment in parts.train) / parts.sample_rate
    by_error = np.interp(error_over_drafts, _GOOD_AND_USELESS, (_LEAST_RECORDED, 1))
    return float(max(by_error, min(seconds / _ENOUGH_SECONDS, _MOST_BY_LENGTH)))


def _changed(recipe: Recipe, section: str, **values: object) -> Recipe:
    return recipe.model_copy(update={section: getattr(recipe, section).model_copy(update=values)})


def _courses(settings: DistilledSettings, problem: Problem) -> list[Course]:
    """Teachers have their family's own recipe. Only their error matters: the student learns to behave."""
    training, count = problem.recipe.training, settings.teachers
    if FAMILIES[settings.teacher.family].recipe in (None, "linear"):
        count = 1  # there is one answer
    effort = settings.teacher_effort * problem.budget.steps / problem.spec.defaults().steps
    # On two cores. With the student's draft, the teachers' turn then ends within its share.
    cap = training.max_seconds and training.max_seconds * (_TEACHING_SECONDS - _DRAFT_SHARE) * 2 / count
    own = TrainingSettings(effort=effort, max_seconds=cap)
    recipe = Recipe(loss=LossSettings(stft=0), training=own)
    seeds = range(training.seed * count + 1, (training.seed + 1) * count + 1)
    return [(settings.teacher, _changed(recipe, "training", seed=seed)) for seed in seeds]


def _side_by_side(parts: Parts, courses: Sequence[Course], job: Job) -> list[Trained]:
    """One thread each, so the cores decide only how many train at once. The first is the student's draft."""
    fused = [_is_fused(settings, job) for settings, _ in courses]
    waiting = [index for index in range(len(courses)) if fused[index]]
    trained: dict[int, Trained] = {}
    done, lock, stop, began = [0.0] * len(courses), threading.Lock(), threading.Event(), time.perf_counter()

    def train(index: int) -> None:
        def watch(progress: float, error: float | None) -> None:
            if stop.is_set():
                raise _Stopped
            with lock:
                done[index] = max(done[index], progress)
                display.show(None, sum(done) / len(done), time.perf_counter() - began, None)

        own = replace(
            job,
            runtime=job.runtime.model_copy(update={"threads": 1}) if fused[index] else job.runtime,
            label=f"{job.label} ({f'teacher {index}' if index else 'draft'})",
            warm_start=None if index else job.warm_start,
            on_point=None,
            on_step=watch,
        )
        settings, recipe = courses[index]
        trained[index] = fit_model(parts, settings, _changed(recipe, "training", warm_start=None), own)
        done[index] = 1.0

    def work(worker: int) -> None:
        try:
            while True:
                with lock:
                    if not waiting:
                        return
                    index = waiting.pop(0)
                train(index)
        except _Stopped:
            return

    # The limit is the process's. Set here, no training that ends can lift it for the others.
    with Display(f"{job.label} (teachers)", None, "") as display, threadpool_limits(1, user_api="blas"):
        Workers(max(1, min(len(waiting), job.runtime.threads or available_cpus()))).run(work, stop.set)
        for index in sorted(set(range(len(courses))) - set(trained)):
            train(index)
    return [trained[index] for index in range(len(courses))]


def _is_fused(settings: FamilySettings, job: Job) -> bool:
    """PyTorch has one seed and one pool of threads a process, so its trainings take turns."""
    networks = [each for each in (settings, *settings.members()) if isinstance(each, NetworkSettings)]
    on_cpu = job.runtime.backend != "torch" and job.runtime.device in ("auto", "cpu")
    specs = [each.spec(job.home) for each in networks]
    return on_cpu and not job.warm_start and not any(spec.fused_obstacle() for spec in specs)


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
