import os
import threading
import time

import numba
import pytest

from ampfit.kernels.spinning import SpinningWorkers
from ampfit.kernels.threads import Workers, available_cpus, quota_cpus
from ampfit.kernels.wavenet.training.barrier import arrive, disband, have_arrived, new_team


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity masks")
def test_available_cpus_follow_the_affinity_mask():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert available_cpus() == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, None),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
    ],
)
def test_a_containers_quota_is_read(tmp_path, files, expected):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert quota_cpus(tmp_path) == expected


EITHER_KIND = pytest.mark.parametrize("kind", [Workers, SpinningWorkers])


@EITHER_KIND
def test_tasks_run_at_the_same_time_call_after_call(kind):
    everyone, workers = threading.Barrier(3, timeout=30), kind(3)

    def task(index):
        everyone.wait()
        time.sleep(0.02 * (index == call % 5))  # longer than anyone spins
        seen.append(index)

    for call in range(15):  # noqa: B007
        seen = []
        workers.run(task)
        assert sorted(seen) == [0, 1, 2]


def test_spinning_threads_end_with_their_owner():
    threads, workers, both = {}, SpinningWorkers(2), threading.Barrier(2, timeout=30)
    workers.run(lambda index: (both.wait(), threads.update({index: threading.current_thread()})))
    del workers
    threads[1].join(30)
    assert not threads[1].is_alive()


@EITHER_KIND
@pytest.mark.parametrize("failing", [0, 1])
def test_a_failure_releases_the_other_task_and_is_raised(kind, failing):
    released, outcomes = threading.Event(), []

    def task(index):
        if index == failing:
            raise MemoryError
        outcomes.append(released.wait(30))

    with pytest.raises(MemoryError):
        kind(2).run(task, on_failure=released.set)
    assert outcomes == [True]


def test_a_member_stops_waiting_until_the_whole_team_is_there():
    @numba.njit
    def meet(team, member, meeting):
        arrive(team, member, meeting)
        return have_arrived(team, len(team), meeting)

    team = new_team(3)
    assert [meet(team, member, 1) for member in (0, 2, 1, 0)] == [0, 0, 1, 1]
    assert not meet(team, 0, 2)
    disband(team)
    assert meet(team, 0, 3)
