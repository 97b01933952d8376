"""How long work tells its caller what it is doing. The library prints nothing itself."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """A `message` for people, or how far a training has come.

    `label` names the work. `done` runs from 0 to 1. `error` is the best `metric` on validation so far.
    `code` is that of the finding that the message states, if it states one.
    """

    label: str
    message: str = ""
    code: str = ""
    done: float | None = None
    seconds_left: float | None = None
    error: float | None = None
    metric: str = "ESR"


# An exception that it raises stops the work, and reaches the caller.
OnProgress = Callable[[Progress], None]


def ignore(progress: Progress) -> None:
    """For a caller that does not listen."""


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
