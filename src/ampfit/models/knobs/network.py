"""A network with knob inputs: each input adds its share of a change to some of the network's weights.

Where only biases move, that is the same as feeding the knobs in beside the audio, as AIDA-X and Proteus do.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, SerializeAsAny, model_validator

from ampfit.audio.signal import Samples
from ampfit.config.knobs import MAX_KNOBS, Knob, Setting, travel
from ampfit.config.training import TrainingSettings
from ampfit.models import family
from ampfit.models.family import Affine, Matrix, NetworkSpec, PreciseWeights, Shapes, Spec, Weights, one_of

PREFIX = "knobs."

_MORE_STEPS = 1.5  # than the plain network takes, since there is more to learn
_JOINED_COLUMNS = 32  # with more than these, a layer's changes are preconditioned apart from it


class KnobNetworkSpec(NetworkSpec):
    """The weight `knobs.NAME` has a row for each of `inputs`, which is added to the network's `NAME`."""

    kind: Literal["knob_network"] = "knob_network"
    network: Annotated[SerializeAsAny[NetworkSpec], one_of(NetworkSpec)]
    knobs: Annotated[tuple[Knob, ...], Field(min_length=1, max_length=MAX_KNOBS)]
    moved: tuple[str, ...]
    dry_rms: PositiveFloat | None = None  # that it was trained at

    @model_validator(mode="after")
    def _moves_its_own_weights(self) -> Self:
        if self.network.controls() or not set(self.moved) <= set(self.network.shapes()):
            raise ValueError("its knobs must move weights of one plain network")
        return self

    def controls(self) -> tuple[Knob, ...]:
        return self.knobs

    @property
    def input_count(self) -> int:
        return sum(knob.width for knob in self.knobs)

    def inputs(self, setting: Setting) -> Samples:
        """From -1 to 1."""
        return 2 * np.array(travel(self.knobs, setting), np.float32) - 1

    def shapes(self) -> Shapes:
        own = self.network.shapes()
        return own | {PREFIX + name: (self.input_count, *own[name]) for name in self.moved}

    def walk(self) -> Iterator[Spec]:
        yield self
        yield from self.network.walk()

    def memory_samples(self, sample_rate: int) -> int:
        return self.network.memory_samples(sample_rate)

    def at(self, weights: Weights, setting: Setting, sample_rate: int) -> tuple[Spec, Weights]:
        own, inputs = {name: weights[name] for name in self.network.shapes()}, self.inputs(setting)
        changes = {name: np.tensordot(inputs, weights[PREFIX + name], 1) for name in self.moved}
        return self.network, own | {name: own[name] + change for name, change in changes.items()}

    def places(self) -> tuple[Matrix, Matrix]:
        """In the flat weights: those that move, and a row of their changes for each input."""
        places = family.weight_places(self.shapes())
        changes = [places[PREFIX + name].reshape(self.input_count, -1) for name in self.moved]
        return np.concatenate([places[name].ravel() for name in self.moved]), np.hstack(changes)

    def with_neutral_knobs(self, weights: Weights) -> dict[str, Samples]:
        """The plain network's weights, and knobs that do nothing yet."""
        return {name: np.zeros(shape, np.float32) for name, shape in self.shapes().items()} | dict(weights)

    @property
    def carries_state(self) -> bool:  # type: ignore[override]
        return self.network.carries_state

    @property
    def splices(self) -> bool:  # type: ignore[override]
        return self.network.splices

    def defaults(self) -> family.TrainingDefaults:
        own = self.network.defaults()
        return replace(own, steps=round(_MORE_STEPS * own.steps))

    def warm_up_samples(self, training: TrainingSettings) -> int:
        return self.network.warm_up_samples(training)

    def truncation_samples(self, training: TrainingSettings) -> int:
        return self.network.truncation_samples(training)

    def absorb(self, weights: PreciseWeights, before: Affine, after: Affine) -> Self:
        if before.offset:
            raise ValueError("an input offset would make the weights depend on products of knobs")
        plain = self.network.shapes()
        for row in range(self.input_count):
            change = {name: np.zeros(shape) for name, shape in plain.items()}
            change |= {name: weights[PREFIX + name][row].copy() for name in self.moved}
            self.network.absorb(change, before, Affine(after.gain))
            for name in self.moved:
                weights[PREFIX + name][row] = change[name]
        return self.model_copy(update={"network": self.network.absorb(weights, before, after)})

    def finished(self, weights: Weights) -> Self:
        return self.model_copy(update={"network": self.network.finished(weights)})

    def resting_weights(self, idle: float) -> dict[str, Samples]:
        """Knobs may not move a frozen weight either."""
        own = self.network.resting_weights(idle)
        frozen = (name for name in own if name in self.moved)
        return own | {PREFIX + name: np.tile(0 * own[name], self.input_count) for name in frozen}

    def matrices(self) -> list[Matrix]:
        own, changes = self.places()
        matrices: list[Matrix] = []
        column_of = np.full(self.network.weight_count, -1)
        column_of[own] = np.arange(len(own))
        for matrix in self.network.matrices():
            columns = column_of[matrix]
            added = list(changes[:, columns[:, (columns >= 0).all(axis=0)]])
            joined = sum(each.shape[1] for each in added) <= _JOINED_COLUMNS
            matrices += [np.hstack([matrix, *added])] if joined else [matrix, *added]
        return matrices

    @property
    def has_output_bias(self) -> bool:
        return self.network.has_output_bias

    @property
    def is_approximated(self) -> bool:
        return self.network.is_approximated

    @property
    def plays_in_nam(self) -> bool:
        return self.network.plays_in_nam

    def fused_obstacle(self) -> str | None:
        return self.network.fused_obstacle()
