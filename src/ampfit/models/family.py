"""What a model family is: a class for its settings, and a class for the structure that it stores.

Training and playing know models only through the methods of these two. table.py lists the families.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo

from ampfit.audio.signal import Samples
from ampfit.config.base import Settings
from ampfit.config.knobs import Knob, Setting
from ampfit.config.training import TrainingSettings
from ampfit.errors import FormatError
from ampfit.models.table import FAMILIES, kinds, load

if TYPE_CHECKING:
    from torch import nn

Shapes = dict[str, tuple[int, ...]]
Weights = Mapping[str, Samples]
PreciseWeights = dict[str, NDArray[np.float64]]
Network = TypeVar("Network", bound="NetworkSpec")
Matrix = NDArray[np.intp]  # of places in the flat weights

# Checked before anything is allocated, so that a hostile file cannot exhaust memory. Far above real use.
MAX_WEIGHTS = 4_000_000
MAX_LAYERS = 1024
MAX_HISTORY_VALUES = 2**26  # the past that a stream keeps, in samples times channels
FILTER_ROOM = 2**18  # weights left for a filter whose length is only known in training

NO_KERNELS = "they do not cover this family"


class Stream(Protocol):
    """Plays block by block. Starts settled on silence, as NAM Core does."""

    def process(self, dry: Samples, out: Samples) -> None:
        """Play the next block, of any length, into `out`. Both are contiguous, and may not overlap."""

    def reset(self) -> None:
        """Return to the settled state."""


class Passes(Protocol):
    """Fused forward and backward passes over flat weights, in the order of `spec.shapes()`."""

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        """(batch, context + window) in, (batch, window) out, valid until the next call.

        A network that `carries_state` takes no context: it also has `reset` and `warm_up`, and gradients
        stop at the start of each call. One with knobs also has `turn`, for (batch, inputs).
        """

    def backward(self, output_gradient: Samples) -> Samples:
        """The gradient of the flat weights for the last `forward`, summed over the batch."""


@dataclass(frozen=True)
class Affine:
    """x -> gain * x + offset."""

    gain: float = 1.0
    offset: float = 0.0

    def __call__(self, samples: Samples) -> Samples:
        return samples * np.float32(self.gain) + np.float32(self.offset)

    def then(self, other: "Affine") -> "Affine":
        return Affine(self.gain * other.gain, self.offset * other.gain + other.offset)

    def inverse(self) -> "Affine":
        return Affine(1 / self.gain, -self.offset / self.gain)


@dataclass(frozen=True)
class TrainingDefaults:
    """The values for what a recipe leaves at null. docs/training.md says how they were chosen."""

    steps: int
    batch: int
    window_samples: int
    learning_rates: dict[str, float]  # by optimiser
    weight_decay: float  # on one minute of training audio
    wet_rms: float  # of the normalised target. The normalised dry signal has an RMS of 1


class Spec(Settings):
    """The structure of a model, apart from its weights. This is what `model.json` stores."""

    kind: str

    def shapes(self) -> Shapes:
        raise NotImplementedError

    def stream(self, weights: Weights, sample_rate: int, as_played: bool) -> Stream:
        stream: Stream = load(kinds()[self.kind].stream)(self, weights, sample_rate, as_played)
        return stream

    def memory_samples(self, sample_rate: int) -> int:
        """An upper bound on how long an input affects the output."""
        raise NotImplementedError

    def check_structure(self) -> None:
        """Raise a FormatError if it cannot be played."""

    def code(self) -> str | None:
        """Names the code from outside ampfit that playing it would run."""
        return None

    def code_digest(self) -> str:
        """Equal only where `code` is the same, and is called in the same way."""
        raise NotImplementedError

    def walk(self) -> Iterator["Spec"]:
        """Itself, and whatever it is made of."""
        yield self

    def split(self, weights: Weights) -> list[tuple["Spec", Weights]]:
        """Its members, each with its own weights."""
        return []

    def controls(self) -> tuple[Knob, ...]:
        """Its knobs. A model with knobs has no stream: `at` gives the one that plays."""
        return ()

    def at(self, weights: Weights, setting: Setting, sample_rate: int) -> tuple["Spec", Weights]:
        """The equivalent model without knobs at `setting`, which must be valid."""
        return self, weights

    @property
    def weight_count(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes().values())


class NetworkSpec(Spec):
    """A model that is trained by gradient descent."""

    carries_state: ClassVar[bool] = False  # from one call to the next, so that windows are played in chunks
    splices: ClassVar[bool] = False  # whether `training.splicing` applies

    def defaults(self) -> TrainingDefaults:
        raise NotImplementedError

    def warm_up_samples(self, training: TrainingSettings) -> int:
        """The context before each training window, which the loss does not score."""
        raise NotImplementedError

    def truncation_samples(self, training: TrainingSettings) -> int:
        """The longest chunk, if it carries state."""
        return training.truncation_samples

    def initial_weights(self, seed: int) -> dict[str, Samples]:
        raise NotImplementedError

    def module(self) -> "nn.Module":
        """Maps (batch, 1, samples) to the newest output samples. Its tensors follow `shapes()`."""
        module: nn.Module = load(kinds()[self.kind].module)(self)
        return module

    def absorb(self, weights: PreciseWeights, before: Affine, after: Affine) -> Self:
        """Does the work of `fold`, changing `weights` in place."""
        raise NotImplementedError

    def finished(self, weights: Weights) -> Self:
        """The structure to store with these trained weights."""
        return self

    def resting_weights(self, idle: float) -> dict[str, Samples]:
        """Weights to freeze so that silence gives `idle` in every player. NaN marks those that stay free."""
        return {}

    def matrices(self) -> list[Matrix]:
        """The weights as SOAP preconditions them."""
        return layer_matrices(self.shapes())

    def fused_obstacle(self) -> str | None:
        """Why the fused kernels cannot train it. If they can, `fused` gives their passes."""
        return None if kinds()[self.kind].passes else NO_KERNELS

    def fused(self, batch: int, window: int, threads: int, as_played: bool) -> Passes:
        passes: Passes = load(kinds()[self.kind].passes)(self, batch, window, threads, as_played)
        return passes

    def moved_by_knobs(self) -> tuple[str, ...]:
        """The weights that knobs move. With none, it cannot learn knobs."""
        return ()

    @property
    def has_output_bias(self) -> bool:
        return True

    @property
    def is_approximated(self) -> bool:
        """Whether `as_played` changes it. Its module then takes that argument too."""
        return False

    @property
    def plays_in_nam(self) -> bool:
        return False


class FamilySettings(Settings):
    """What `model=` chooses. Paths in it are relative to the workspace, `home`."""

    family: str = ""

    def members(self) -> tuple["FamilySettings", ...]:
        return ()

    def input_files(self, home: Path) -> dict[str, Path]:
        return {}

    def learns_knobs(self, home: Path) -> bool:
        return False

    def check(self, home: Path) -> None:
        """Raise a ConfigError, or the FormatError that loading the trained model would."""


class InputFilterSettings(Settings):
    """A fixed low-pass in front of the network, 3 dB down at `cutoff_hz`. `order` is the Butterworth's."""

    kind: Literal["none", "butterworth", "blackman"] = "none"
    cutoff_hz: Annotated[float, Field(ge=20)] = 2000.0
    order: Annotated[int, Field(ge=1, le=12)] = 4


class NetworkSettings(FamilySettings):
    def spec(self, home: Path = Path()) -> NetworkSpec:
        raise NotImplementedError

    def check(self, home: Path) -> None:
        spec = self.spec(home)
        check_playable(spec)
        if self.filter_in_front().kind != "none":
            check_limit(spec.weight_count + FILTER_ROOM, MAX_WEIGHTS, "weights with its filter")

    def learns_knobs(self, home: Path) -> bool:
        return bool(self.spec(home).moved_by_knobs())

    def filter_in_front(self) -> InputFilterSettings:
        return InputFilterSettings()

    def from_linear_fit(
        self, spec: NetworkSpec, weights: Weights, correlation: float, wet_rms: float, unity_gain: float
    ) -> NetworkSpec:
        """Lets a family start from the best gain between dry and wet. It may change `weights` in place."""
        return spec


def one_of(base: type[Settings]) -> BeforeValidator:
    """The union of the table's classes that derive from `base`, told apart by `family` or by `kind`."""

    def chosen(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, base):
            return value
        if issubclass(base, Spec):
            key, classes = "kind", {name: load(kind.spec) for name, kind in kinds().items()}
        else:
            key, classes = "family", {name: family.settings for name, family in FAMILIES.items()}
        fitting = {name: each for name, each in classes.items() if issubclass(each, base)}
        if isinstance(value, str) and key == "family":
            preset = value if value in fitting else "PRESET"
            raise ValueError(f"a model is chosen as a preset. Write model@model.{info.field_name}={preset}")
        name = value.get(key) if isinstance(value, dict) else None
        if not isinstance(name, str) or name not in fitting:
            raise ValueError(f"its {key} is {name!r:.40}, but must be one of {', '.join(fitting)}")
        return fitting[name].model_validate(value)

    return BeforeValidator(chosen)


AnySpec = Annotated[SerializeAsAny[Spec], one_of(Spec)]
AnyNetwork = Annotated[SerializeAsAny[NetworkSettings], one_of(NetworkSettings)]


class TooLarge(FormatError):
    def __init__(self, excess: str) -> None:
        super().__init__(f"{excess}. No real model is so large: download or export it again.")
        self.excess = excess


def check_limit(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise TooLarge(f"asks for {amount:,} {what}, and the limit is {limit:,}")


def check_playable(spec: Spec) -> None:
    """Raise a FormatError, to which the caller adds the file's name."""
    for part in spec.walk():
        part.check_structure()
    check_limit(spec.weight_count, MAX_WEIGHTS, "weights")


def fold(spec: Network, weights: Weights, before: Affine, after: Affine) -> tuple[Network, Weights]:
    """The network that computes after(network(before(x))). An offset after it needs an output bias."""
    folded = {name: weight.astype(np.float64) for name, weight in weights.items()}
    spec = spec.absorb(folded, before, after)
    return spec, {name: weight.astype(np.float32) for name, weight in folded.items()}


def uniform_weights(shapes: Shapes, bounds: Mapping[str, float], seed: int) -> dict[str, Samples]:
    generator = np.random.default_rng(seed)
    return {
        name: generator.uniform(-bounds[name], bounds[name], shape).astype(np.float32)
        for name, shape in shapes.items()
    }


def weight_places(shapes: Shapes) -> dict[str, Matrix]:
    """Each weight's index in the flat weights, by name and in its tensor's shape."""
    places, end = {}, 0
    for name, shape in shapes.items():
        places[name] = np.arange(end, end := end + math.prod(shape)).reshape(shape)
    return places


def layer_matrices(
    shapes: Shapes, layer_of: Callable[[str], str] = lambda name: name.rpartition(".")[0]
) -> list[Matrix]:
    """One matrix for all the weights and biases of a layer that add into the same outputs."""
    columns = defaultdict(list)
    for name, places in weight_places(shapes).items():
        if places.size:
            rows = len(np.atleast_1d(places))
            columns[layer_of(name), rows].append(places.reshape(rows, -1))
    return [np.hstack(pieces) for pieces in columns.values()]
