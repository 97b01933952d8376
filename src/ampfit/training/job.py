"""The circumstances of one training run, as opposed to its recipe, and what the run gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from ampfit.config.runtime import Runtime

if TYPE_CHECKING:
    from ampfit.models.model import Model


@dataclass(frozen=True)
class CurvePoint:
    """One validation. `train_loss` is the mean since the point before. A device's error is its ESR."""

    step: int
    seconds: float
    train_loss: float
    validation_error: float
    learning_rate: float


@dataclass(frozen=True)
class Job:
    """`on_point` hears every point of the curve once, those from before a resume included.

    Paths in the settings are relative to `home`. `warm_start` takes the place of the recipe's.
    `on_step` hears the progress and the best error, and takes the place of the run's own display.
    """

    runtime: Runtime = field(default_factory=Runtime)
    checkpoint_dir: Path | None = None
    label: str = "training"
    warm_start: Model | None = None
    on_point: Callable[[CurvePoint], None] | None = None
    home: Path = Path()
    on_step: Callable[[float, float | None], None] | None = None


@dataclass(frozen=True)
class Trained:
    """`validation_esr` is that of `model`, played over the whole validation part.

    `used` has, by dotted key, the values that were chosen where the settings left the choice open.
    An imported model has no `backend`.
    """

    model: Model
    curve: tuple[CurvePoint, ...]
    validation_esr: float
    steps: int
    seconds: float
    backend: str
    used: dict[str, object] = field(default_factory=dict)
