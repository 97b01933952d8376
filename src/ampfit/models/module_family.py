"""The base of a family that is nothing but an `nn.Module`. PyTorch trains it and plays it.

Such a family derives its settings from `ModuleSettings`, and writes `build`. The module maps
(batch, 1, samples) to the same shape, never looks ahead, and may state a `receptive_field` in samples.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field, NonNegativeInt, SerializeAsAny, model_validator

from ampfit.audio.signal import Samples
from ampfit.config.training import TrainingSettings
from ampfit.models import family
from ampfit.models.family import Affine, PreciseWeights, Shapes, TrainingDefaults, Weights
from ampfit.models.table import load

if TYPE_CHECKING:
    from torch import nn

MAX_CONTEXT_SAMPLES = 2**20
TensorShape = Annotated[tuple[NonNegativeInt, ...], Field(max_length=16)]


class ModuleSettings(family.NetworkSettings):
    training_defaults: ClassVar = TrainingDefaults(
        2000, 4, 8192, {"soap": 0.005, "adam": 0.005}, 0.01, wet_rms=1.0
    )

    def build(self) -> "nn.Module":
        raise NotImplementedError

    def spec(self, home: Path = Path()) -> "ModuleSpec":
        return ModuleSpec(kind=self.family, settings=self).examined()


class ModuleSpec(family.NetworkSpec):
    """Computes after(module(before(x))), since levels cannot be folded into an unknown module's weights.

    `context_samples` is its receptive field less one: as the module states it, or else `measured`.
    """

    settings: Annotated[SerializeAsAny[ModuleSettings], family.one_of(ModuleSettings)]
    context_samples: NonNegativeInt = 0
    measured: bool = False
    before: Affine = Affine()
    after: Affine = Affine()
    tensors: dict[str, TensorShape] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _of_its_own_family(self) -> Self:
        if self.kind != self.settings.family:
            raise ValueError("its kind and its family differ")
        return self

    @property
    def name(self) -> str:
        return f"model={self.kind}"

    def build(self) -> "nn.Module":
        return self.settings.build()

    def examined(self) -> Self:
        """With the module's tensors and context. Refuses a module that could not be trained or played."""
        examined: Self = load(".modules:examined")(self)
        return examined

    def shapes(self) -> Shapes:
        return self.tensors

    def check_structure(self) -> None:
        family.check_limit(self.context_samples, MAX_CONTEXT_SAMPLES, "samples of the past")

    def memory_samples(self, sample_rate: int) -> int:
        return self.context_samples

    def warm_up_samples(self, training: TrainingSettings) -> int:
        return max(self.context_samples, training.warm_up_samples if self.measured else 0)

    def defaults(self) -> TrainingDefaults:
        return self.settings.training_defaults

    def initial_weights(self, seed: int) -> dict[str, Samples]:
        weights: dict[str, Samples] = load(".modules:initial_weights")(self, seed)
        return weights

    def absorb(self, weights: PreciseWeights, before: Affine, after: Affine) -> Self:
        return self.model_copy(update={"before": before.then(self.before), "after": self.after.then(after)})

    def finished(self, weights: Weights) -> Self:
        """Training changes how long a recurrent layer remembers."""
        if not self.measured:
            return self
        return self.model_copy(update={"context_samples": load(".modules:trained_context")(self, weights)})
