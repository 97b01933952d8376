"""Training a draft and its teachers at once, under one progress bar."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace
from queue import SimpleQueue

from ampfit.audio.parts import Parts
from ampfit.config.training import Recipe
from ampfit.kernels.threads import available_cpus
from ampfit.models.family import FamilySettings, NetworkSettings
from ampfit.progress import REPORT_SECONDS, Progress
from ampfit.training.job import Fit, Job, Trained

Run = tuple[FamilySettings, Recipe]


class _Stopped(Exception):
    """Another training failed, this one is not needed, or the user interrupted."""


def fit_in_parallel(parts: Parts, runs: Sequence[Run], job: Job, fit: Fit) -> Generator[Trained, None, None]:
    """One thread each, so the cores decide only how many train at once. The first is the student's draft.

    The results come in order. Closing the generator stops the runs that are left.
    """
    fused = [_is_fused(settings, job) for settings, _ in runs]
    done, stop = [0.0] * len(runs), threading.Event()
    reports: SimpleQueue[tuple[int, Progress]] = SimpleQueue()

    def pass_on(index: int, progress: Progress) -> None:
        if progress.done is None:
            job.on_progress(progress)
        else:
            done[index] = progress.done
            job.advance(sum(done) / len(done), None if index else progress.error)

    def post(index: int, progress: Progress) -> None:
        """Only the caller's thread may call back, so the others leave their reports in a queue."""
        if stop.is_set():
            raise _Stopped
        reports.put((index, progress))

    def train(index: int) -> Trained:
        own = replace(
            job,
            runtime=job.runtime.model_copy(update={"threads": 1}) if fused[index] else job.runtime,
            label=f"{job.label} ({f'teacher {index}' if index else 'draft'})",
            warm_start=None if index else job.warm_start,
            on_point=None,
            on_progress=lambda progress: (post if fused[index] else pass_on)(index, progress),
            quiet=True,
        )
        return fit(parts, *runs[index], own)

    with ThreadPoolExecutor(job.runtime.threads or available_cpus(), "ampfit-teacher") as pool:
        try:
            futures = {index: pool.submit(train, index) for index in range(len(runs)) if fused[index]}
            for index in range(len(runs)):
                running = {futures[index]} if fused[index] else set(futures.values())
                while running:
                    ended, running = wait(running, REPORT_SECONDS, FIRST_EXCEPTION)
                    while not reports.empty():
                        pass_on(*reports.get())
                    for future in ended:
                        future.result()
                    job.advance(sum(done) / len(done))  # lets the caller stop while the others compile
                yield futures[index].result() if fused[index] else train(index)
        finally:
            stop.set()


def _is_fused(settings: FamilySettings, job: Job) -> bool:
    """PyTorch has one seed and one pool of threads a process, so its trainings take turns."""
    networks = [each for each in (settings, *settings.members()) if isinstance(each, NetworkSettings)]
    on_cpu = job.runtime.backend != "torch" and job.runtime.device in ("auto", "cpu")
    specs = [each.spec(job.home) for each in networks]
    return on_cpu and not job.warm_start and not any(spec.fused_obstacle() for spec in specs)
