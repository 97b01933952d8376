"""Charts as geometry in percent. The page draws it in SVG and labels it in HTML, so that a chart fills
any screen while its text keeps its size, follows the colour scheme, and is escaped like all other text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ampfit.evaluation.metrics import Floats

_MODEL_TONES = 8  # as many as charts.css has colours
_MOST_LOG_TICKS = 7
_LABEL_HEIGHT_PERCENT = 9


def model_tone(index: int) -> str:
    return f"model-{index % _MODEL_TONES}"


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: tuple[float, ...]
    log: bool = False

    def percent(self, values: ArrayLike) -> Floats:
        """Positions along the axis. A value beyond an end lies on that end."""
        points = np.clip(np.asarray(values, np.float64), self.low, self.high)
        if self.log:
            return np.asarray(100 * np.log(points / self.low) / math.log(self.high / self.low))
        return np.asarray(100 * (points - self.low) / (self.high - self.low))

    @property
    def labelled_ticks(self) -> list[tuple[float, str]]:
        return [(round(float(self.percent(tick)), 2), _tick_label(tick)) for tick in self.ticks]

    @property
    def tick_characters(self) -> int:
        """The room that the labels need; never so little that neighbouring charts fall out of line."""
        return max([4, *(len(label) for _, label in self.labelled_ticks)])


def _tick_label(value: float) -> str:
    text = f"{value / 1000:g}k" if abs(value) >= 1000 else f"{round(value, 12) + 0.0:g}"
    return text.replace("-", "\N{MINUS SIGN}")


def linear_axis(label: str, low: float, high: float, intervals: int = 5) -> Axis:
    high = high if high > low else low + 1
    from matplotlib.ticker import MaxNLocator

    ticks = MaxNLocator(intervals, steps=[1, 2, 5, 10]).tick_values(low, high)
    slack = (high - low) * 1e-9
    return Axis(label, low, high, tuple(float(t) for t in ticks if low - slack <= t <= high + slack))


def log_axis(label: str, values: Sequence[float], margin: float = 1.3) -> Axis:
    """Spans the positive values, with round ticks as dense as will fit."""
    positive = [value for value in values if 0 < value < math.inf] or [1.0]
    low, high = min(positive) / margin, max(positive) * margin
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [tick for d in decades for step in steps if low <= (tick := step * 10.0**d) <= high]
        if len(ticks) <= _MOST_LOG_TICKS:
            break
    return Axis(label, low, high, tuple(ticks[:: len(ticks) // (_MOST_LOG_TICKS + 1) + 1]), log=True)


def frequency_axis(low_hz: float, high_hz: float) -> Axis:
    ticks = tuple(hz for hz in (30, 100, 300, 1000, 3000, 10000) if low_hz <= hz <= high_hz)
    return Axis("Frequency (Hz)", low_hz, high_hz, ticks, log=True)


@dataclass(frozen=True)
class Trace:
    """`style` is line, dashed or area; an area runs from `y` to `floor`. A `name` puts it in the legend."""

    x: ArrayLike
    y: ArrayLike
    tone: str
    name: str = ""
    style: str = "line"
    floor: ArrayLike = 0.0


@dataclass(frozen=True)
class Dot:
    x: float
    y: float
    tone: str
    name: str
    hollow: bool = False


@dataclass(frozen=True)
class Chart:
    """`image` is a data address that fills the plot."""

    title: str
    x: Axis
    y: Axis
    traces: Sequence[Trace] = ()
    dots: Sequence[Dot] = ()
    image: str = ""
    note: str = ""

    def has_room(self, dot: Dot) -> bool:
        """Whether its label is clear of every other dot's, even on a phone. If not, the legend names it."""
        heights = self.y.percent([other.y for other in self.dots])
        return int(np.sum(np.abs(heights - self.y.percent(dot.y)) < _LABEL_HEIGHT_PERCENT)) == 1

    def path(self, trace: Trace) -> str:
        """SVG path data in a 1000 by 1000 box."""
        x, y = self.x.percent(trace.x), self.y.percent(trace.y)
        if trace.style == "area":
            floor = np.broadcast_to(self.y.percent(trace.floor), y.shape)
            x, y = np.concatenate([x, x[::-1]]), np.concatenate([y, floor[::-1]])
        points = " ".join(
            f"{10 * a:.1f},{1000 - 10 * b:.0f}" for a, b in zip(x, y, strict=True) if math.isfinite(a + b)
        )
        return f"M{points}{'Z' if trace.style == 'area' else ''}" if points else ""
