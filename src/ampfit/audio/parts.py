"""An aligned capture, split into its training, validation and test parts."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.knobs import Knob, Setting


@dataclass(frozen=True)
class Segment:
    """An unbroken stretch of one take, in the recording's own units. The arrays may be read-only maps.

    `lead_in` is the dry audio just before it (up to a second, empty at the start of a take), so that a
    model is scored in the state that the device was in. `setting` is empty for a device without knobs, and
    `repeats` counts the takes of its part that have this same dry audio, itself included.
    """

    take: str
    dry: Samples
    wet: Samples
    lead_in: Samples = field(default_factory=lambda: np.zeros(0, np.float32))
    tag: str | None = None
    setting: Setting = field(default_factory=dict)
    repeats: int = 1

    def excerpt(self, start: int, stop: int, lead_in_samples: int) -> "Segment":
        """Samples `start` to `stop`. Its lead-in is the dry audio before them, up to that length."""
        past = np.concatenate([self.lead_in, self.dry[max(start - lead_in_samples, 0) : start]])
        span = slice(start, stop)
        return replace(self, dry=self.dry[span], wet=self.wet[span], lead_in=past[-lead_in_samples:])


Part = tuple[Segment, ...]


@dataclass(frozen=True)
class Parts:
    """`left_out` is test audio at settings that are in no other part."""

    sample_rate: int
    train: Part
    validation: Part
    test: Part
    knobs: tuple[Knob, ...] = ()
    left_out: Part = ()

    def for_training(self, change: Callable[[Segment], Segment]) -> "Parts":
        """With each training and validation segment changed, and no test audio."""
        train, validation = (tuple(map(change, part)) for part in (self.train, self.validation))
        return Parts(self.sample_rate, train, validation, (), self.knobs)


def at_each_setting(part: Part) -> list[Part]:
    groups: dict[tuple[object, ...], list[Segment]] = {}
    for segment in part:
        groups.setdefault(tuple(segment.setting.values()), []).append(segment)
    return [tuple(group) for group in groups.values()]


def joined_dry(part: Part) -> Samples:
    return np.concatenate([segment.dry for segment in part])


def joined_wet(part: Part) -> Samples:
    return np.concatenate([segment.wet for segment in part])
