"""Shows progress in a terminal. Only front ends use it: `with Terminal() as on_progress: ...`."""

import logging
import sys
import time
from typing import Self

from rich import progress as bars
from rich.console import Console
from rich.table import Column

from ampfit.progress import Progress, duration

_LINE_SECONDS = 10.0
_LOG = logging.getLogger("ampfit")


class Terminal(logging.Handler):
    """Messages go to stdout. Progress goes to stderr: a bar in a terminal, and a line now and then elsewhere.

    While it is open, it also shows ampfit's log records, such as the notice that kernels are being compiled.
    """

    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True)
        self._bar: bars.Progress | None = None
        self._last_line = time.monotonic()

    def __enter__(self) -> Self:
        self._log_before = _LOG.level, _LOG.propagate
        _LOG.addHandler(self)
        _LOG.setLevel(logging.INFO)
        _LOG.propagate = False
        return self

    def __exit__(self, *exception: object) -> None:
        self._remove_bar()
        level, _LOG.propagate = self._log_before
        _LOG.setLevel(level)
        _LOG.removeHandler(self)

    def __call__(self, progress: Progress) -> None:
        if progress.message:
            self._remove_bar()
            prefix = (
                "  "
                if progress.code and not progress.is_warning
                else f"{progress.label}: "
                if progress.label
                else ""
            )
            print(prefix + progress.message, file=sys.stderr if progress.is_warning else None, flush=True)
        if progress.done is None:
            return
        if progress.done >= 1:
            self._remove_bar()
        elif self._console.is_interactive:
            bar = self._bar or self._new_bar()
            bar.update(
                bar.task_ids[0], description=progress.label, completed=progress.done, status=_status(progress)
            )
            bar.start()
        elif time.monotonic() - self._last_line >= _LINE_SECONDS:
            self._last_line = time.monotonic()
            print(f"{progress.label}: {_status(progress)}", file=sys.stderr, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        """It may be called on any thread. While a bar is shown, Rich puts what goes to stderr above it."""
        print(record.getMessage(), file=sys.stderr, flush=True)

    def _new_bar(self) -> bars.Progress:
        self._bar = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(bar_width=20),
            bars.TextColumn("{task.fields[status]}", markup=False, table_column=Column(no_wrap=True)),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._bar.add_task("", total=1.0, status="")
        return self._bar

    def _remove_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None


def _status(progress: Progress) -> str:
    error = "" if progress.error is None else f", validation {progress.metric} {progress.error:.3g}"
    left = "" if progress.seconds_left is None else f", {duration(progress.seconds_left)} left"
    return f"{progress.done:.0%}{error}{left}"
