from ampfit.progress import Progress
from ampfit.studio.queue import Job, Queue
from ampfit.studio.work import Fit, Pack, Tidy
from ampfit.workspace.layout import Workspace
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


def test_an_ended_job_goes_with_its_captures_name_or_its_pack(idle_studio):
    queue, first, second = Queue(Workspace.at(idle_studio.root)), *(Pack(name="a", items=(n,)) for n in "12")
    queue.jobs = [Job(work=work, state="done") for work in (Fit(name="a"), Fit(name="b"), first, second)]
    queue.forget_outdated(Tidy(action="note", name="b", of="capture"))
    queue.forget_outdated(Tidy(action="rename", name="a", of="capture", new_name="c"))
    queue.forget_outdated(second)
    assert [job.work for job in queue.jobs] == [Fit(name="b"), second]


def test_the_curve_holds_each_change_and_steps_back_with_a_resumed_run():
    job = Job(work=Fit(name="plexi"))
    for done, error in [(0.1, float("inf")), (0.2, 0.5), (0.3, 0.5), (0.6, 0.1), (0.4, 0.2)]:
        job.note(Progress("plexi", done=done, error=error))
    assert job.curve == [(0.2, 0.5), (0.4, 0.2)]
