"""The base of a family that is nothing but an `nn.Module`. PyTorch trains it and plays it.

Such a family derives its settings from `ModuleSettings`, and writes `build`. The module maps
(batch, 1, samples) to the same shape, never looks ahead, and may state a `receptive_field` in samples.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field, NonNegativeInt, SerializeAsAny, model_validator

from ampfit.audio.signal import Samples
from ampfit.config.training import TrainingSettings
from ampfit.errors import FormatError
from ampfit.models import family
from ampfit.models.family import Affine, PreciseWeights, Shapes, Stream, TrainingDefaults, Weights
from ampfit.models.model import flatten, unflatten

if TYPE_CHECKING:
    from torch import nn

    from ampfit.models.modules import Scaled

MAX_CONTEXT_SAMPLES = 2**20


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

    `context_samples` is the past that the module hears: as it states, or else as `measured`.
    """

    settings: Annotated[SerializeAsAny[ModuleSettings], family.one_of(ModuleSettings)]
    context_samples: NonNegativeInt = 0
    measured: bool = False
    before: Affine = Affine()
    after: Affine = Affine()
    tensors: dict[str, Annotated[tuple[NonNegativeInt, ...], Field(max_length=16)]] = Field(
        default_factory=dict
    )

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
        """With all that the module tells about itself. Refuses one that could not be trained or played."""
        from ampfit.models import modules

        with modules.blamed_on(self.name):
            module = modules.seeded(self.build, 0)
            stated = modules.stated_context(module, self.name)
            spec = self.model_copy(
                update={"tensors": modules.shapes_of(module), "context_samples": stated or 0}
            )
            family.check_playable(spec)
            context = modules.examine(module, stated, self.name)
        return spec.model_copy(update={"context_samples": context, "measured": stated is None})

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
        from ampfit.models import modules

        return unflatten(self, modules.read_weights(modules.seeded(self.build, seed)))

    def absorb(self, weights: PreciseWeights, before: Affine, after: Affine) -> Self:
        return self.model_copy(update={"before": before.then(self.before), "after": self.after.then(after)})

    def finished(self, weights: Weights) -> Self:
        """Training changes how long a recurrent layer remembers."""
        if not self.measured:
            return self
        from ampfit.models import modules

        return self.model_copy(
            update={"context_samples": modules.measured_context(self._loaded(weights).inner)}
        )

    def module(self) -> "Scaled":
        from ampfit.models import modules

        # Always from one seed, so that whatever it draws but does not store is the same each time.
        with modules.blamed_on(self.name):
            inner = modules.seeded(self.build, 0)
        if list(modules.shapes_of(inner).items()) != list(self.tensors.items()):
            raise FormatError(f"{self.name} no longer has the tensors that were stored. Train it again.")
        return modules.Scaled(inner, self.before, self.after, self.name)

    def stream(self, weights: Weights, sample_rate: int, as_played: bool) -> Stream:
        from ampfit.models.modules import ModuleStream

        return ModuleStream(self._loaded(weights), self.context_samples)

    def _loaded(self, weights: Weights) -> "Scaled":
        from ampfit.models.modules import load_weights

        module = self.module().eval()
        load_weights(module, flatten(self, weights))
        return module
