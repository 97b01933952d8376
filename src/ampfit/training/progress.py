"""Progress on stderr: a bar in a terminal, and plain lines anywhere else."""

import sys
import time
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column

_LINE_SECONDS = 10.0


def announce(label: str, message: str) -> None:
    print(f"{label}: {message}", file=sys.stderr, flush=True)


class Display:
    def __init__(self, label: str, steps: int | None, metric: str) -> None:
        self._label, self._steps, self._metric = label, steps, metric
        self._last_line = time.monotonic()
        console = Console(stderr=True)
        self._live = console.is_interactive
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=20),
            TextColumn("{task.fields[status]}", markup=False, table_column=Column(no_wrap=True)),
            console=console,
            transient=True,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task(label, total=1.0, status="")

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if self._live:
            self._bar.stop()

    def show(self, step: int | None, done: float, seconds: float, error: float | None) -> None:
        if self._live:
            self._bar.update(self._task, completed=done, status=self._status(done, seconds, error))
        elif time.monotonic() - self._last_line >= _LINE_SECONDS:
            self._last_line = time.monotonic()
            count = "" if step is None else f"step {step} of {self._steps}, "
            announce(self._label, count + self._status(done, seconds, error))

    def _status(self, done: float, seconds: float, error: float | None) -> str:
        quality = "" if error is None else f"{self._metric} {error:.3g}, "
        return f"{done:.0%}, {quality}{duration(seconds * (1 - done) / done)} left"


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
