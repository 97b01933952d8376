from ampfit.progress import Progress
from ampfit.studio.queue import Job
from ampfit.studio.work import Fit
from ampfit.workspace.lock import exclusive


def test_a_change_to_the_shelf_queues_once_behind_a_command_that_has_the_workspace(idle_studio):
    work = {"action": "remove", "name": "plexi", "of": "capture"}
    with exclusive(idle_studio.root):
        first, second = (idle_studio.ask("POST", "/shelf/tidy", work)["job"] for _ in range(2))
    assert [job["id"] for job in idle_studio.ask("GET", "/jobs")] == [first] == [second]

    def after(action):
        idle_studio.ask("POST", f"/jobs/{first}/{action}")
        return [job["state"] for job in idle_studio.ask("GET", "/jobs")]

    actions = ["forget", "stop", "carry_on", "stop", "forget"]
    assert list(map(after, actions)) == [["waiting"], ["stopped"], ["waiting"], ["stopped"], []]


def test_the_curve_holds_each_change_and_steps_back_with_a_resumed_run():
    job = Job(work=Fit(name="plexi"))
    for done, error in [(0.1, float("inf")), (0.2, 0.5), (0.3, 0.5), (0.6, 0.1), (0.4, 0.2)]:
        job.note(Progress("plexi", done=done, error=error))
    assert job.curve == [(0.2, 0.5), (0.4, 0.2)]
