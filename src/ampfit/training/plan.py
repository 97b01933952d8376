"""A recipe with every blank filled in, for one network and one capture."""

import math
from dataclasses import dataclass

from ampfit.audio.parts import Parts
from ampfit.config.training import Recipe, TrainingSettings
from ampfit.models.scaling import NetworkSpec
from ampfit.training.windows import Epochs, Shape


@dataclass(frozen=True)
class Family:
    """A family's own values. docs/training.md says how they were chosen."""

    steps: int
    batch: int
    window_samples: int
    learning_rates: dict[str, float]
    weight_decay: float  # on one minute of training audio
    wet_rms: float  # the level that the network is asked for, from a dry RMS of 1


_RECTIFIED = Family(6000, 2, 8192, {"soap": 0.01, "adam": 0.005}, 0.04, wet_rms=5.0)
_TANH = Family(6000, 2, 8192, {"soap": 0.01, "adam": 0.01}, 0.01, wet_rms=3.0)
_RECURRENT = Family(10_000, 32, 16384, {"soap": 0.015, "adam": 0.005}, 0.01, wet_rms=0.4)

_WARM_START_RATE = 0.2


@dataclass(frozen=True)
class Plan:
    shape: Shape
    epochs: Epochs
    steps: int
    learning_rate: float
    weight_decay: float

    @property
    def steps_per_epoch(self) -> float:
        return len(self.epochs) * self.shape.chunks / self.shape.batch


def family_of(spec: NetworkSpec) -> Family:
    if spec.kind == "recurrent":
        return _RECURRENT
    return _TANH if spec.arrays[0].activation == "tanh" else _RECTIFIED


def make_plan(parts: Parts, spec: NetworkSpec, recipe: Recipe, warm_start: bool) -> Plan:
    family, training, optimizer = family_of(spec), recipe.training, recipe.optimizer
    lengths = [len(segment.wet) for segment in parts.train]
    seconds = training.window_seconds
    window = min(
        max(lengths), max(1, round(seconds * parts.sample_rate)) if seconds else family.window_samples
    )
    chunks = math.ceil(window / training.truncation_samples) if spec.kind == "recurrent" else 1
    chunk = window // chunks
    epochs = Epochs(parts.train, chunk * chunks, training.overlap, training.random_offsets, training.seed)
    context = spec.context_samples if spec.kind == "wavenet" else training.warm_up_samples
    shape = Shape(min(training.batch or family.batch, len(epochs)), context, chunk, chunks)

    rate = optimizer.learning_rate or family.learning_rates[optimizer.name] * (
        _WARM_START_RATE if warm_start else 1
    )
    decay = optimizer.weight_decay
    if decay is None:
        decay = family.weight_decay * 60 / max(sum(lengths) / parts.sample_rate, 15)
    return Plan(shape, epochs, _steps(training, family, len(epochs) * chunks / shape.batch), rate, decay)


def _steps(training: TrainingSettings, family: Family, steps_per_epoch: float) -> int:
    budgets = [training.steps, training.epochs and math.ceil(training.epochs * steps_per_epoch)]
    return min((int(steps) for steps in budgets if steps), default=math.ceil(training.effort * family.steps))
