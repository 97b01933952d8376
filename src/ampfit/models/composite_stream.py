"""Play models in series or in parallel."""

from collections.abc import Sequence

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.models.engine import Stream
from ampfit.models.model import Model

BLOCK = 8192  # longer calls are cut up, so that the buffers between members never grow


class SeriesStream:
    """Each member feeds the next. Each starts settled on what the one before it makes of silence."""

    def __init__(self, members: Sequence[Model], streams: Sequence[Stream]) -> None:
        self._streams = streams
        self._between = np.zeros((2, BLOCK), np.float32)
        self._offsets: list[Samples] = []
        level = np.zeros(1, np.float32)
        for member, stream in zip(members, streams, strict=True):
            self._offsets.append(np.repeat(level, _memory_samples(member) if level[0] else 0))
            self._settle(stream, self._offsets[-1])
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
            self._settle(stream, offset)

    @staticmethod
    def _settle(stream: Stream, offset: Samples) -> None:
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


def _memory_samples(model: Model) -> int:
    """How long the model takes to forget, or more."""
    if model.spec.kind == "wavenet":
        return model.spec.context_samples
    if model.spec.kind == "linear":
        return model.spec.taps
    if model.spec.kind == "recurrent":
        return model.sample_rate // 2
    return sum(_memory_samples(member) for member in model.members())
