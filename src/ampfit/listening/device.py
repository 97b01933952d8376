"""What a listening test is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ampfit.audio.signal import Samples


@dataclass(frozen=True)
class Device:
    """One capture's test part, and each model's prediction of it."""

    name: str
    sample_rate: int
    dry: Samples
    wet: Samples
    predictions: Mapping[str, Samples]
    joins: Sequence[int] = ()  # samples at which a new take starts
    metrics: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    run_keys: Mapping[str, str] = field(default_factory=dict)
    simulated: bool = False
