"""How long work tells its caller what it is doing. The library prints nothing itself."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

REPORT_SECONDS = 0.1
_RECENT_REPORTS = 300  # the time left is estimated from these, so that it soon forgets a resume or a compile

T = TypeVar("T")


@dataclass(frozen=True)
class Progress:
    """A `message` for people, or how far a training has come.

    `label` names the work. `done` runs from 0 to 1. `error` is the best `metric` on validation so far.
    `code` is that of the finding that the message states, if it states one. A terminal shows a message
    that `is_warning` on stderr.
    """

    label: str
    message: str = ""
    code: str = ""
    done: float | None = None
    seconds_left: float | None = None
    error: float | None = None
    metric: str = "ESR"
    is_warning: bool = False


# An exception that it raises stops the work, and reaches the caller.
OnProgress = Callable[[Progress], None]


def ignore(progress: Progress) -> None:
    """For a caller that does not listen."""


class Meter:
    """The progress of one piece of work. It thins out reports, and estimates the time that is left."""

    def __init__(self) -> None:
        self._recent = deque([(time.monotonic(), 0.0)], _RECENT_REPORTS)
        self._reported_at = -math.inf
        self._error: float | None = None

    def report(
        self, label: str, done: float, error: float | None = None, metric: str = ""
    ) -> Progress | None:
        """None if the last report was a moment ago."""
        now, (then, done_then) = time.monotonic(), self._recent[0]
        self._error = self._error if error is None else error
        if done < 1 and now - self._reported_at < REPORT_SECONDS:
            return None
        self._reported_at = now
        self._recent.append((now, done))
        left = (1 - done) * (now - then) / (done - done_then) if done > done_then else None
        return Progress(label, done=done, seconds_left=left, error=self._error, metric=metric)


def reporter(label: str, on_progress: OnProgress) -> Callable[[float], None]:
    """A function that takes the share of the work that is done, as often as is convenient."""
    meter = Meter()

    def advance(done: float) -> None:
        if progress := meter.report(label, min(done, 1)):
            on_progress(progress)

    return advance


def with_progress(label: str, items: Sequence[T], on_progress: OnProgress) -> Iterator[T]:
    advance = reporter(label, on_progress)
    for count, item in enumerate(items, 1):
        yield item
        advance(count / len(items))


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
