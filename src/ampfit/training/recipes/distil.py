"""Distillation: teachers are trained or read, and then one student learns from them and from the recording.

Short trainings from different seeds make different errors, which their mean partly cancels. A teacher answers
any input, so the student hears far more than was recorded. The teachers need not suit any player.
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from ampfit.audio.parts import Parts
from ampfit.config.training import Recipe
from ampfit.kernels.threads import Workers, available_cpus
from ampfit.models.distilled import DistilledSettings
from ampfit.models.families import FAMILIES
from ampfit.models.family import FamilySettings, NetworkSettings
from ampfit.models.model import Model
from ampfit.training.fit import fit_model
from ampfit.training.job import CurvePoint, Job, Trained
from ampfit.training.lessons import make_lessons, with_recording
from ampfit.training.problem import pose_problem
from ampfit.training.progress import Display
from ampfit.training.recipes.members import member_job, share_of
from ampfit.training.recipes.network import train_network

_HEARINGS = 4  # how often the student goes through its lessons, unless they would take too much memory
_STUDENT_RATE = 3.0  # times that of other warm starts: it has much to learn yet


class _Stopped(Exception):
    """Another teacher failed, or the user interrupted."""


class _Course:
    """One progress for all the trainings. Each has its share of the whole, and tells how far it is."""

    def __init__(self, display: Display, shares: list[float]) -> None:
        self._display, self._shares, self._done = display, shares, [0.0] * len(shares)
        self._lock, self._began = threading.Lock(), time.perf_counter()
        self.stop = threading.Event()

    def watcher(self, index: int, loops: int = 1) -> Callable[[float, float | None], None]:
        """For a training that runs the loop `loops` times."""
        ended, last = 0, math.nan

        def watch(done: float, error: float | None) -> None:
            nonlocal ended, last
            if self.stop.is_set():
                raise _Stopped
            ended, last = ended + (done < last), done
            with self._lock:
                self._done[index] = min(1.0, (ended + done) / loops)
                whole = sum(share * each for share, each in zip(self._shares, self._done, strict=True))
                self._display.show(None, whole, time.perf_counter() - self._began, error)

        return watch

    def finish(self, index: int) -> None:
        self._done[index] = 1.0


def fit(parts: Parts, settings: DistilledSettings, recipe: Recipe, job: Job) -> Trained:
    """The budget is for all the trainings together. The curve is one teacher's, then the student's."""
    teacher = settings.teacher or settings.student
    method = FAMILIES[teacher.family].recipe
    descends = method not in (None, "linear")  # else there is one answer, and it takes no steps
    count, share = (settings.teachers, settings.teacher_share) if descends else (1, 0.0)
    curve: list[CurvePoint] = []

    def on_point(scale: int, steps: int, seconds: float, point: CurvePoint) -> None:
        curve.append(replace(point, step=steps + scale * point.step, seconds=seconds + point.seconds))
        if job.on_point:
            job.on_point(curve[-1])

    with Display(job.label, None, "validation ESR") as display:
        course = _Course(display, [*[share / count] * count, 1 - share])
        warm_start = job.warm_start if teacher == settings.student else None
        first_job = replace(job, warm_start=warm_start, on_point=partial(on_point, count, 0, 0.0))
        each = share_of(recipe, share / count) if descends else recipe
        teachers, seconds = _teachers(parts, teacher, count, each, first_job, course)
        steps = sum(one.steps for one in teachers)
        student_job = replace(
            member_job(job),
            label=f"{job.label} (student)",
            on_point=partial(on_point, 1, max(steps, count * teachers[0].steps), seconds),
            on_step=course.watcher(count),
        )
        models = [one.model for one in teachers]
        student = _student(parts, settings, models, share_of(recipe, 1 - share), student_job)
    steps += student.steps
    used = student.used | {"training.steps": steps}
    return replace(student, curve=tuple(curve), steps=steps, seconds=seconds + student.seconds, used=used)


def _teachers(
    parts: Parts, settings: FamilySettings, count: int, recipe: Recipe, job: Job, course: _Course
) -> tuple[list[Trained], float]:
    """And their seconds. Several get one thread each, so the cores decide only how many train at once."""
    side_by_side = count > 1 and _is_fused(settings, job)
    runtime = job.runtime.model_copy(update={"threads": 1}) if side_by_side else job.runtime
    workers = Workers(min(count, job.runtime.threads or available_cpus()) if side_by_side else 1)
    trained: dict[int, Trained] = {}

    def train(worker: int) -> None:
        for index in range(worker, count, workers.count):
            training = recipe.training.model_copy(
                update={"seed": recipe.training.seed * count + index, "warm_start": None}
            )
            own = replace(
                job,
                runtime=runtime,
                label=f"{job.label} (teacher {index + 1} of {count})",
                on_point=None if index else job.on_point,
                on_step=course.watcher(index, 1 if isinstance(settings, NetworkSettings) else 2),
            )
            try:
                trained[index] = fit_model(
                    parts, settings, recipe.model_copy(update={"training": training}), own
                )
            except _Stopped:
                return
            course.finish(index)

    # The limit is the process's. Set here, no teacher that ends can lift it for the others.
    with threadpool_limits(1, user_api="blas"):
        workers.run(train, on_failure=course.stop.set)
    teachers = [trained[index] for index in range(count)]
    return teachers, sum(one.seconds for one in teachers[:: workers.count])


def _is_fused(settings: FamilySettings, job: Job) -> bool:
    """PyTorch has one seed and one pool of threads a process, so its teachers take turns."""
    networks = [each for each in (settings, *settings.members()) if isinstance(each, NetworkSettings)]
    on_cpu = job.runtime.backend != "torch" and job.runtime.device in ("auto", "cpu")
    specs = [each.spec(job.home) for each in networks]
    return on_cpu and not job.warm_start and not any(spec.fused_obstacle() for spec in specs)


def _student(
    parts: Parts, settings: DistilledSettings, teachers: list[Model], recipe: Recipe, job: Job
) -> Trained:
    """It carries on from the first teacher, if that is a network of its own settings."""
    if settings.teacher in (None, settings.student):
        job = replace(job, warm_start=teachers[0])
    problem = pose_problem(parts, settings.student, recipe, job)
    if settings.teacher in (None, settings.student) and not recipe.optimizer.learning_rate:
        rate = {"learning_rate": _STUDENT_RATE * problem.budget.learning_rate}
        recipe = recipe.model_copy(update={"optimizer": recipe.optimizer.model_copy(update=rate)})
    heard_seconds = problem.budget.steps * problem.shape.batch * problem.shape.chunk / parts.sample_rate
    seconds = (1 - settings.recorded_share) * heard_seconds / _HEARINGS
    threads = job.runtime.threads or available_cpus()
    lessons = make_lessons(parts.train, parts.sample_rate, teachers, seconds, recipe.training.seed, threads)
    lessons = with_recording(lessons, parts.train, settings.recorded_share)
    return train_network(parts, settings.student, recipe, job, lessons=lessons)
