"""Where a training runs and whom it reports to, as opposed to its recipe, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from ampfit.audio.parts import Parts
from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe
from ampfit.models.family import FamilySettings, NetworkSpec
from ampfit.models.model import Model
from ampfit.progress import Meter, OnProgress, Progress, ignore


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
    """Both callbacks are called on the caller's thread, and an exception from either stops the training.

    `on_progress` gets messages, and the progress of the whole fit. `on_point` gets every point of the curve
    once, those from before a resume included. Paths in the settings are relative to `home`. `warm_start`
    takes the place of the recipe's. A `quiet` job does not end with a line that states its result.
    """

    runtime: Runtime = field(default_factory=Runtime)
    checkpoint_dir: Path | None = None
    label: str = "training"
    warm_start: Model | None = None
    on_point: Callable[[CurvePoint], None] | None = None
    home: Path = Path()
    on_progress: OnProgress = ignore
    quiet: bool = False
    growth: float | None = None  # that of `DeviceLimits`, where it is known and need not be estimated

    # These place a `phase` in the whole fit.
    whole_label: str = ""
    span: tuple[float, float] = (0.0, 1.0)
    meter: Meter = field(default_factory=Meter)

    def phase(self, start: float, stop: float, name: str = "") -> Self:
        """The job for the work that takes this job's progress from `start` to `stop`."""
        return replace(
            self,
            label=f"{self.label} ({name})" if name else self.label,
            whole_label=self.whole_label or self.label,
            span=(self._of_whole(start), self._of_whole(stop)),
        )

    def for_member(self, index: int = 0) -> Self:
        """The job for a composite's network number `index`. It starts from that network of a warm start."""
        if self.warm_start is None or not (networks := _networks(self.warm_start)):
            return self  # training refuses a warm start that has no network
        return replace(self, warm_start=networks[index] if index < len(networks) else None)

    def say(self, message: str) -> None:
        self.on_progress(Progress(self.label, message))

    def advance(self, done: float, error: float | None = None, metric: str = "ESR") -> None:
        """`done` is this job's own progress, from 0 to 1. It may be called as often as is convenient."""
        if progress := self.meter.report(self.whole_label or self.label, self._of_whole(done), error, metric):
            self.on_progress(progress)

    def _of_whole(self, done: float) -> float:
        return (1 - done) * self.span[0] + done * self.span[1]


def _networks(model: Model) -> list[Model]:
    if isinstance(model.spec, NetworkSpec):
        return [model]
    return [network for member in model.members() for network in _networks(member)]


@dataclass(frozen=True)
class Trained:
    """`validated` is the model as it was before it learnt from the validation part, if it did, and
    `validation_esr` is that one's, over the whole part.

    `used` has, by dotted key, the values that were chosen where the settings left the choice open.
    An imported model has no `backend`.
    """

    model: Model
    validated: Model
    curve: tuple[CurvePoint, ...]
    validation_esr: float
    steps: int
    seconds: float
    backend: str
    used: dict[str, object] = field(default_factory=dict)
    lite_validation_esr: float | None = None  # of a container's smaller size

    @property
    def metrics(self) -> dict[str, float]:
        """What cannot be measured on `model` afterwards."""
        figures = {
            "training_seconds": self.seconds,
            "training_steps": self.steps,
            "validation_esr": self.validation_esr,
            "lite_validation_esr": self.lite_validation_esr,
        }
        return {name: value for name, value in figures.items() if self.backend and value is not None}

    def within(self, whole: Callable[..., Model], *others: "Trained") -> Self:
        """With each of its models made a member of a larger one, beside the same model of the `others`."""
        model = whole(self.model, *(each.model for each in others))
        return replace(
            self, model=model, validated=whole(self.validated, *(each.validated for each in others))
        )


Fit = Callable[[Parts, FamilySettings, Recipe, Job], Trained]  # how a family fits its members or teachers
