"""Models in series or in parallel, and the families that are built so: hybrid, grey box and blend."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from ampfit.audio.signal import Samples
from ampfit.config.knobs import Knob, Setting
from ampfit.models.cascade import CascadeSettings
from ampfit.models.family import (
    FILTER_ROOM,
    MAX_WEIGHTS,
    AnyNetwork,
    AnySpec,
    FamilySettings,
    NetworkSettings,
    Shapes,
    Spec,
    Stream,
    Weights,
    check_limit,
    check_playable,
)
from ampfit.models.linear import Taps
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSettings
from ampfit.models.wavenet import WaveNetSettings

BLOCK = 8192  # longer calls are cut up, so that the buffers between members never grow


class HybridSettings(FamilySettings):
    """A network and a long FIR filter in series. `taps` and `restore_spectrum` are as for `linear`."""

    family: Literal["hybrid"] = "hybrid"
    network: AnyNetwork = WaveNetSettings()
    order: Literal["network_first", "filter_first"] = "network_first"
    taps: Taps | None = None
    restore_spectrum: bool = False
    even_takes: bool = False  # only for a nearly linear device: distortion changes a take's gain too

    @model_validator(mode="after")
    def _one_filter(self) -> Self:
        if self.even_takes and self.order != "filter_first":
            raise ValueError("even_takes needs the filter first. Set model.even_takes=false")
        if self.network.filter_in_front().kind != "none":
            raise ValueError("a hybrid learns its own filter. Set model.network.input_filter.kind=none")
        return self

    def members(self) -> tuple[NetworkSettings, ...]:
        return (self.network,)

    def learns_knobs(self, home: Path) -> bool:
        own_filter = self.order != "network_first" or self.taps or self.restore_spectrum
        return not own_filter and self.network.learns_knobs(home)

    def check(self, home: Path) -> None:
        _check_together(self.members(), self.taps or FILTER_ROOM, home)


class GreyboxSettings(FamilySettings):
    """A cascade of filters and soft clippers, and after it a tone filter for any knobs."""

    family: Literal["greybox"] = "greybox"
    network: CascadeSettings = CascadeSettings()

    def members(self) -> tuple[CascadeSettings, ...]:
        return (self.network,)

    def learns_knobs(self, home: Path) -> bool:
        return True

    def check(self, home: Path) -> None:
        self.network.check(home)


class BlendSettings(FamilySettings):
    """One network plus a high-pass of another. Without `treble_gain`, it fills in what is missing."""

    family: Literal["blend"] = "blend"
    main: AnyNetwork = RecurrentSettings(hidden=96)
    treble: AnyNetwork = RecurrentSettings(hidden=16)
    crossover_hz: Annotated[float, Field(ge=20)] = 3000.0
    treble_gain: NonNegativeFloat | None = None

    def members(self) -> tuple[NetworkSettings, ...]:
        return self.main, self.treble

    def check(self, home: Path) -> None:
        _check_together(self.members(), FILTER_ROOM, home)


def _check_together(networks: Sequence[NetworkSettings], taps: int, home: Path) -> None:
    specs = [network.spec(home) for network in networks]
    for spec in specs:
        check_playable(spec)
    check_limit(sum(spec.weight_count for spec in specs) + taps + 1, MAX_WEIGHTS, "weights with its filter")


class CompositeSpec(Spec):
    """Members in `series` (each feeds the next) or in `parallel` (their outputs add)."""

    kind: Literal["series", "parallel"]
    members: Annotated[tuple[AnySpec, ...], Field(min_length=1)]

    def shapes(self) -> Shapes:
        return {
            f"{index}/{name}": shape
            for index, member in enumerate(self.members)
            for name, shape in member.shapes().items()
        }

    def walk(self) -> Iterator[Spec]:
        yield self
        for member in self.members:
            yield from member.walk()

    def split(self, weights: Weights) -> list[tuple[Spec, Weights]]:
        return [
            (member, {name: weights[f"{index}/{name}"] for name in member.shapes()})
            for index, member in enumerate(self.members)
        ]

    def controls(self) -> tuple[Knob, ...]:
        """In the order of the member that has most: a tone filter has them all, as the user listed them."""
        each = sorted((member.controls() for member in self.members), key=len, reverse=True)
        return tuple(dict.fromkeys(knob for knobs in each for knob in knobs))

    def at(self, weights: Weights, setting: Setting, sample_rate: int) -> tuple[Spec, Weights]:
        members = (member.at(own, setting, sample_rate) for member, own in self.split(weights))
        snapshot = combine(self.kind, *(Model(*member, sample_rate) for member in members))
        return snapshot.spec, snapshot.weights

    def memory_samples(self, sample_rate: int) -> int:
        return sum(member.memory_samples(sample_rate) for member in self.members)

    def stream(self, weights: Weights, sample_rate: int, as_played: bool) -> Stream:
        streams = [member.stream(own, sample_rate, as_played) for member, own in self.split(weights)]
        if self.kind == "parallel":
            return ParallelStream(streams)
        return SeriesStream(streams, [member.memory_samples(sample_rate) for member in self.members])


def combine(kind: Literal["series", "parallel"], *members: Model) -> Model:
    spec = CompositeSpec(kind=kind, members=tuple(member.spec for member in members))
    weights = {
        f"{i}/{name}": value for i, member in enumerate(members) for name, value in member.weights.items()
    }
    return Model(spec, weights, members[0].sample_rate)


class SeriesStream:
    """Each member feeds the next, and starts settled on the DC that the one before puts out on silence."""

    def __init__(self, streams: Sequence[Stream], memories: Sequence[int]) -> None:
        self._streams = streams
        self._between = np.zeros((2, BLOCK), np.float32)
        self._offsets: list[Samples] = []
        level = np.zeros(1, np.float32)
        for memory, stream in zip(memories, streams, strict=True):
            self._offsets.append(np.repeat(level, memory if level[0] else 0))
            self._warm_up(stream, self._offsets[-1])
            stream.process(level.copy(), level)
        self.reset()

    def process(self, dry: Samples, out: Samples) -> None:
        for start in range(0, len(dry), BLOCK):
            signal = dry[start : start + BLOCK]
            for index, stream in enumerate(self._streams[:-1]):
                following = self._between[index % 2, : len(signal)]
                stream.process(signal, following)
                signal = following
            self._streams[-1].process(signal, out[start : start + BLOCK])

    def reset(self) -> None:
        for stream, offset in zip(self._streams, self._offsets, strict=True):
            self._warm_up(stream, offset)

    @staticmethod
    def _warm_up(stream: Stream, offset: Samples) -> None:
        stream.reset()
        if len(offset):
            stream.process(offset, np.empty_like(offset))


class ParallelStream:
    """The members' outputs add."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = streams
        self._addend = np.zeros(BLOCK, np.float32)

    def process(self, dry: Samples, out: Samples) -> None:
        self._streams[0].process(dry, out)
        for start in range(0, len(dry), BLOCK):
            block, summed = dry[start : start + BLOCK], out[start : start + BLOCK]
            addend = self._addend[: len(block)]
            for stream in self._streams[1:]:
                stream.process(block, addend)
                summed += addend

    def reset(self) -> None:
        for stream in self._streams:
            stream.reset()
