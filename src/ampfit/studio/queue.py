"""Long work, one job at a time, each in its own process. The queue is stored, and outlives the studio."""

import multiprocessing
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel, Field, ValidationError

from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document
from ampfit.progress import Progress
from ampfit.studio import worker
from ampfit.studio.work import Pack, Tidy, Work
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import WAITING

_FORMAT = "ampfit-studio-queue", 1
_MOST_ENDED, _MOST_MESSAGES = 30, 40
_STOP_SECONDS = 60  # a stopped fit still records what it has done
_DIED = (
    "It ended without a word: the computer may have run out of memory. Close other programs and try again."
)


class Job(BaseModel):
    """`curve` has the share that was done and the best validation ESR, at each change of that.

    `label` names the step, or before the first one says why it has to wait.
    """

    id: str = Field(default_factory=lambda: secrets.token_hex(6))
    work: Work
    state: Literal["waiting", "running", "stopping", "stopped", "failed", "done"] = "waiting"
    label: str = ""
    done: float | None = None
    seconds_left: float | None = None
    curve: list[tuple[float, float]] = []
    messages: list[str] = []
    fault: str = ""
    made: dict[str, Any] = {}

    @property
    def is_active(self) -> bool:
        return self.state in ("waiting", "running", "stopping")

    def end(self, ending: dict[str, Any] | str | None, is_closing: bool) -> None:
        if isinstance(ending, dict):
            self.state, self.made = "done", ending
        elif self.state == "stopping":
            self.state = "stopped"
        elif is_closing:
            self.state = "waiting"
        else:
            self.state, self.fault = "failed", ending or _DIED

    def note(self, progress: Progress) -> None:
        if message := progress.message.strip():
            self.messages = [*self.messages, message][-_MOST_MESSAGES:]
            if self.done is None:
                self.label = message if progress.code == WAITING else ""
        if (done := progress.done) is not None:
            self.label, self.done, self.seconds_left = progress.label, done, progress.seconds_left
            if progress.error and progress.error < float("inf"):
                before = [point for point in self.curve if point[0] < done]  # a resumed run steps back
                is_same = before and before[-1][1] == progress.error
                self.curve = before if is_same else [*before, (done, progress.error)]


class Queue:
    def __init__(self, workspace: Workspace) -> None:
        self._root, self._file = workspace.root, workspace.private("studio", "queue.json")
        self._changed, self._closing = threading.Condition(), threading.Event()
        self._pipe: Connection | None = None
        self.jobs: list[Job] = []

    @contextmanager
    def running(self) -> Iterator[None]:
        """What was under way when the studio last ended carries on."""
        lock = FileLock(self._file.with_name("lock"))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise ConfigError(
                f"A studio is already open on {self._root}. Use the address that it printed, or stop it."
            ) from None
        thread = threading.Thread(target=self._run_all)
        try:
            self.jobs = self._stored()
            thread.start()
            yield
        finally:
            with self._changed:
                self._closing.set()
                self._interrupt()
                self._changed.notify()
            if thread.ident:
                thread.join()
            lock.release()

    def add(self, work: Work) -> Job:
        """It takes the place of the same work's earlier try."""
        with self._editing():
            if same := next((job for job in self.jobs if job.is_active and job.work == work), None):
                return same
            others = [job for job in self.jobs if job.work != work]
            old = [job for job in others if not job.is_active][:-_MOST_ENDED]
            self.jobs = [*(job for job in others if job not in old), new := Job(work=work)]
        return new

    def stop(self, job: Job) -> None:
        with self._editing():
            if job.state == "running":
                job.state = "stopping"
                self._interrupt()
            elif job.state == "waiting":
                job.state = "stopped"

    def carry_on(self, job: Job) -> None:
        with self._editing():
            if job.state in ("stopped", "failed"):
                job.state, job.fault = "waiting", ""

    def forget(self, job: Job) -> None:
        with self._editing():
            self.jobs = [each for each in self.jobs if each is not job or job.is_active]

    def forget_outdated(self, done: Work) -> None:
        """Ended jobs whose capture has just lost its name, or whose pack has just been replaced."""
        is_moved = isinstance(done, Tidy) and done.of == "capture" and done.action in ("rename", "remove")
        kinds = ("fit", "again") if is_moved else ("pack",) if isinstance(done, Pack) else ()
        for job in self.jobs:
            if job.work is not done and job.work.kind in kinds and job.work.name == done.name:
                self.forget(job)

    @contextmanager
    def _editing(self) -> Iterator[None]:
        with self._changed:
            yield
            self._changed.notify()
            write_document(self._file, *_FORMAT, {"jobs": [job.model_dump(mode="json") for job in self.jobs]})

    def _stored(self) -> list[Job]:
        stored = read_document(self._file, *_FORMAT) if self._file.exists() else {"jobs": []}
        try:
            jobs = [Job.model_validate(job) for job in stored["jobs"]]
        except (KeyError, TypeError, ValidationError):
            raise FormatError(
                f"{self._file}: is damaged. Delete it: it only lists the studio's jobs."
            ) from None
        for job in jobs:
            job.state = (
                "waiting" if job.state == "running" else "stopped" if job.state == "stopping" else job.state
            )
        return jobs

    def _interrupt(self) -> None:
        if self._pipe:
            with suppress(OSError):  # it has just ended
                self._pipe.send(None)

    def _next(self) -> Job | None:
        return next((job for job in self.jobs if job.state == "waiting"), None)

    def _run_all(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closing.is_set() or self._next())
                if self._closing.is_set() or not (job := self._next()):
                    return
                job.state, job.label, job.messages = "running", "", []
                job.done = job.seconds_left = None
                self._pipe, theirs = multiprocessing.Pipe()
            ending = self._run(job, self._pipe, theirs)
            # Ctrl-C in the terminal reaches the job a moment before it closes the studio.
            is_closing = self._closing.wait(1 if not ending and job.state == "running" else 0)
            with suppress(OSError), self._editing():  # on a full disk, the page still hears of the fault
                job.end(ending, is_closing)
                if isinstance(ending, dict):
                    self.forget_outdated(job.work)

    def _run(self, job: Job, ours: Connection, theirs: Connection) -> dict[str, Any] | str | None:
        """What it made, or its fault, or None if it was cut off."""
        process = multiprocessing.get_context("spawn").Process(
            target=worker.run, args=(self._root, job.work, theirs)
        )
        with ours, suppress(EOFError, OSError):
            with theirs:
                process.start()
            try:
                while isinstance(message := ours.recv(), Progress):
                    job.note(message)
                return message  # type: ignore[no-any-return]
            finally:
                process.join(_STOP_SECONDS)
                process.kill()
        return None
