"""An aligned capture, split into its training, validation and test parts."""

from dataclasses import dataclass, field

import numpy as np

from ampfit.audio.signal import Samples


@dataclass(frozen=True)
class Segment:
    """An unbroken stretch of one take, in the recording's own units. The arrays may be read-only maps.

    `lead_in` is the dry audio just before it (up to a second, empty at the start of a take), so that a
    model is scored in the state that the device was in.
    """

    take: str
    dry: Samples
    wet: Samples
    lead_in: Samples = field(default_factory=lambda: np.zeros(0, np.float32))
    tag: str | None = None


Part = tuple[Segment, ...]


@dataclass(frozen=True)
class Parts:
    sample_rate: int
    train: Part
    validation: Part
    test: Part


def joined_dry(part: Part) -> Samples:
    return np.concatenate([segment.dry for segment in part])


def joined_wet(part: Part) -> Samples:
    return np.concatenate([segment.wet for segment in part])
