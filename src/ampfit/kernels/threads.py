"""Run kernels side by side. They release the GIL, so plain threads do."""

import math
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path


def available_cpus() -> int:
    """The CPUs that this process may use: its affinity mask, capped by a container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cpus = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min(cpus, quota_cpus(Path("/sys/fs/cgroup")) or cpus)


def quota_cpus(cgroup: Path) -> int | None:
    """The CPU quota of a Linux control group (version 2 or 1), rounded up. None if there is none."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            words = [word for name in names for word in (cgroup / name).read_text("ascii").split()]
            quota, period = map(int, words)
        except (OSError, ValueError):
            continue
        if quota > 0:
            return math.ceil(quota / period)
    return None


class Workers:
    """Threads that sleep between calls, and end when this object is collected."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(count - 1, 1), thread_name_prefix="ampfit-kernel")

    def run(self, task: Callable[[int], object], on_failure: Callable[[], None] = lambda: None) -> None:
        """Call task(0) to task(count - 1) at once, the first on this thread, and wait for them all.

        Tasks that wait for each other need `on_failure` to release them after an error or Ctrl-C.
        """

        def guarded(index: int) -> None:
            try:
                task(index)
            except BaseException:
                on_failure()
                raise

        others: list[Future[None]] = []
        try:
            others.extend(self._pool.submit(guarded, index) for index in range(1, self.count))
            task(0)
            for other in others:
                other.result()
        except BaseException:
            on_failure()
            wait(others)
            raise
