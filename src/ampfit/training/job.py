"""The circumstances of one training run, as opposed to its recipe."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ampfit.config.runtime import Runtime
from ampfit.models.model import Model
from ampfit.training.result import CurvePoint


@dataclass(frozen=True)
class Job:
    """`on_point` hears every point of the curve once, those from before a resume included."""

    runtime: Runtime = field(default_factory=Runtime)
    checkpoint_dir: Path | None = None
    label: str = "training"
    warm_start: Model | None = None
    on_point: Callable[[CurvePoint], None] | None = None
