"""A network with knob inputs: each input adds its share of a change to some of the network's weights.

Where only biases move, that is the same as feeding the knobs in beside the audio, as AIDA-X and Proteus do.
"""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, SerializeAsAny, model_validator

from ampfit.audio.signal import Samples
from ampfit.config.knobs import MAX_KNOBS, Knob, Setting, travel
from ampfit.models.family import NetworkSpec, Shapes, Spec, Weights, one_of

PREFIX = "knobs."


class KnobNetworkSpec(NetworkSpec):
    """The weight `knobs.NAME` has a row for each of `inputs`, which is added to the network's `NAME`."""

    kind: Literal["knob_network"] = "knob_network"
    network: Annotated[SerializeAsAny[NetworkSpec], one_of(NetworkSpec)]
    knobs: Annotated[tuple[Knob, ...], Field(min_length=1, max_length=MAX_KNOBS)]
    moved: tuple[str, ...]

    format_version = 3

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
