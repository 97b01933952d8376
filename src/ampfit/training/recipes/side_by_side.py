"""Training a draft and its teachers at once, under one progress bar."""

import threading
import time
from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from ampfit.audio.parts import Parts
from ampfit.config.training import Recipe
from ampfit.kernels.threads import Workers, available_cpus
from ampfit.models.family import FamilySettings, NetworkSettings
from ampfit.training.fit import fit_model
from ampfit.training.job import Job, Trained
from ampfit.training.progress import Display
from ampfit.training.recipes.members import changed

Course = tuple[FamilySettings, Recipe]


class _Stopped(Exception):
    """Another training failed, or the user interrupted."""


def side_by_side(parts: Parts, courses: Sequence[Course], job: Job) -> list[Trained]:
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
        trained[index] = fit_model(parts, settings, changed(recipe, "training", warm_start=None), own)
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
