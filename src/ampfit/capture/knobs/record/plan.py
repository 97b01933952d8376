"""Which settings of the knobs to record.

Each is the one that those before it say least about: where a Gaussian process over the knobs is least sure
(maximum entropy sampling). Its kernel expects most from each knob alone and less from each pair, so a plan
gives a knob many different values, moves several at once, and reaches corners.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ampfit.config.knobs import Knob, Setting, Value

MOST_STEPS = 24  # between a knob's ends
REACH = 0.5  # the share of its travel over which a knob's effect stays alike
INTERACTION = 4.0  # more sends a plan to the corners, less to new values of each knob
CANDIDATES = 512
RATED = 32  # how many settings `priority` is asked to rate
_JITTER = 1e-6

Marks = NDArray[np.intp]  # settings x knobs: indices into each knob's `marks`


def marks(knob: Knob) -> list[Value]:
    """What a hand can dial: its words, or its ends and round values between them, such as half hours."""
    if knob.positions or not knob.width:
        return list(knob.positions or [knob.low])
    if knob.words and not knob.clock:
        return sorted(
            {knob.low, *(n for n in map(knob.number, knob.words) if knob.low < n < knob.high), knob.high}
        )
    finest = (knob.high - knob.low) / MOST_STEPS
    finest = 0.5 if knob.clock else finest
    power = math.floor(math.log10(finest))
    step = next(size for digit in (1, 2, 5, 10) if (size := digit * 10.0**power) >= finest * 0.999)
    steps = range(math.ceil(knob.low / step + 0.49), math.floor(knob.high / step - 0.49) + 1)
    return [knob.low, *(round(index * step, -power) for index in steps), knob.high]


def plan_settings(knobs: Sequence[Knob], count: int) -> list[dict[str, Value]]:
    """The middle, then every end and position, then what is left. A shorter plan is the start of a longer."""
    return next_settings(knobs, [], count)


def next_settings(
    knobs: Sequence[Knob],
    recorded: Sequence[Setting],
    count: int,
    priority: Callable[[Setting], float] | None = None,
) -> list[dict[str, Value]]:
    """Settings far from those recorded and from each other, best first. Fewer if the knobs have no more.

    `priority` says how much a setting is wanted, on any scale from 0 up. Without it, the start of a plan is
    followed by the rest of that plan.
    """
    known = list(recorded)
    if priority and knobs and count > 0:
        pool = next_settings(knobs, recorded, RATED)
        weights = np.nan_to_num([priority(setting) for setting in pool], nan=0, posinf=0).clip(min=0)
        while weights.any() and len(known) < len(recorded) + count:
            design = _Design(knobs, known)
            best = int(np.argmax(weights * np.sqrt(design.variance(design.marks_of(pool)))))
            known.append(pool[best])
            weights[best] = 0
    while knobs and len(known) < len(recorded) + count and (setting := _Design(knobs, known).best()):
        known.append(setting)
    return [dict(setting) for setting in known[len(recorded) :]]


class _Design:
    def __init__(self, knobs: Sequence[Knob], known: Sequence[Setting]) -> None:
        self._knobs, self._count = knobs, len(known)
        self._marks = [marks(knob) for knob in knobs]
        self._alike, self._unseen = [], []
        covariance = np.ones((len(known), len(known)))
        pull = INTERACTION / max(1, sum(knob.width > 0 for knob in knobs))
        for index, (knob, values) in enumerate(zip(knobs, self._marks, strict=True)):
            seen = [setting[knob.name] for setting in known]
            covariance *= _likeness(knob, seen, seen, pull)
            self._alike.append(_likeness(knob, values, seen, pull))
            # Neighbours go to opposite ends: with everything down an amplifier is silent.
            ends = knob.positions or ((knob.low, knob.high) if index % 2 else (knob.high, knob.low))
            wanted = [end for end in ends if end not in seen][:1]
            self._unseen.append(np.array([value in wanted for value in values]))
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariance + _JITTER * np.eye(len(known)))).T

    def marks_of(self, settings: Sequence[Setting]) -> Marks:
        columns = zip(self._knobs, self._marks, strict=True)
        return np.array([[values.index(each[knob.name]) for each in settings] for knob, values in columns]).T

    def variance(self, candidates: Marks) -> NDArray[np.float64]:
        alike = math.prod(table[column] for table, column in zip(self._alike, candidates.T, strict=True))
        return np.asarray(1 - ((alike @ self._whiten) ** 2).sum(axis=1)).clip(min=0)

    def best(self) -> dict[str, Value] | None:
        """None if every setting is known."""
        if not self._count:
            return {knob.name: _middle_mark(knob) for knob in self._knobs}
        sizes = [len(values) for values in self._marks]
        if math.prod(sizes) <= CANDIDATES:
            best = self._pick(np.array(list(itertools.product(*map(range, sizes)))))
        else:
            best = self._pick(
                np.random.default_rng(self._count).integers(sizes, size=(CANDIDATES, len(sizes)))
            )
            for column, size in 2 * list(enumerate(sizes)):  # one knob at a time, to its best mark
                turned = np.tile(best, (size, 1))
                turned[:, column] = np.arange(size)
                best = self._pick(turned)
        if self.variance(best[None])[0] < 10 * _JITTER:
            return None
        return {
            knob.name: values[at] for knob, values, at in zip(self._knobs, self._marks, best, strict=True)
        }

    def _pick(self, candidates: Marks) -> Marks:
        """Prefers ends and positions not yet recorded, then variance, rounded so that ties repeat."""
        news = sum(unseen[column] for unseen, column in zip(self._unseen, candidates.T, strict=True))
        return np.asarray(candidates[np.argmax(news + self.variance(candidates).round(8))])


def _likeness(knob: Knob, these: Sequence[Value], those: Sequence[Value], pull: float) -> NDArray[np.float64]:
    """One knob's factor of the kernel: 1 for equal values."""
    if knob.positions:
        near = np.equal.outer(np.array(these, object), np.array(those, object)).astype(np.float64)
    else:
        apart = np.subtract.outer(np.array(these, np.float64), np.array(those, np.float64))
        near = np.exp(-np.abs(apart) / (REACH * (knob.high - knob.low) or 1))
    return np.asarray((1 + pull * near) / (1 + pull))


def _middle_mark(knob: Knob) -> Value:
    if knob.positions:
        return knob.middle
    return min(marks(knob), key=lambda value: abs(float(value) - float(knob.middle)))
