"""Other people's networks that no other family holds, as a list of steps. They are played, not trained.

Signal 0 is the audio, and each step makes the next signal from earlier ones. The last is the output.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from ampfit.audio.signal import Samples
from ampfit.config.base import Settings
from ampfit.errors import FormatError
from ampfit.models import family
from ampfit.models.activations import ACTIVATIONS, parameter_counts
from ampfit.models.family import Shapes, Stream, Weights

BLOCK = 2048
MAX_CHANNELS = 2**16  # of all the signals together, each of which holds a block
_ARITHMETIC = {"add": np.add, "subtract": np.subtract, "multiply": np.multiply}


class Step(Settings):
    """`slice` takes its channels from `start` on. `play` gives one channel for each of `members`."""

    operation: Literal["convolve", "activate", "add", "subtract", "multiply", "slice", "play"]
    inputs: Annotated[tuple[NonNegativeInt, ...], Field(min_length=1)]
    channels: PositiveInt
    kernel: PositiveInt = 1
    dilation: PositiveInt = 1
    groups: PositiveInt = 1
    bias: bool = False
    activation: str = ""
    parameters: tuple[float, ...] = ()
    start: NonNegativeInt = 0
    members: tuple[family.AnySpec, ...] = ()

    @property
    def context_samples(self) -> int:
        return (self.kernel - 1) * self.dilation

    def takes(self, widths: list[int]) -> bool:
        """Whether its inputs may have these numbers of channels."""
        if self.operation in _ARITHMETIC:
            return widths == [self.channels] * 2
        counts = parameter_counts(self.activation, self.channels)
        is_known = self.activation in ACTIVATIONS and len(self.parameters) in counts
        return len(widths) == 1 and {
            "convolve": not (widths[0] % self.groups or self.channels % self.groups),
            "activate": is_known and widths[0] == self.channels,
            "slice": self.start + self.channels <= widths[0],
            "play": widths[0] == 1 and len(self.members) == self.channels,
        }[self.operation]  # fmt: skip


class ImportedSpec(family.Spec):
    kind: Literal["imported"] = "imported"
    steps: Annotated[tuple[Step, ...], Field(min_length=1)]

    def widths(self) -> list[int]:
        return [1, *(step.channels for step in self.steps)]

    def shapes(self) -> Shapes:
        """By the number of the signal that each makes. Convolutions are (out, in a group, tap)."""
        shapes: Shapes = {}
        widths = self.widths()
        for number, step in enumerate(self.steps, 1):
            if step.operation == "convolve":
                inputs = widths[step.inputs[0]] // step.groups
                shapes[f"{number}.weight"] = (step.channels, inputs, step.kernel)
                shapes |= {f"{number}.bias": (step.channels,)} if step.bias else {}
            for index, member in enumerate(step.members):
                shapes |= {f"{number}.{index}/{name}": shape for name, shape in member.shapes().items()}
        return shapes

    def check_steps(self) -> None:
        widths, history = self.widths(), 0
        family.check_limit(sum(widths), MAX_CHANNELS, "channels in all")
        for number, step in enumerate(self.steps, 1):
            if max(step.inputs) >= number or not step.takes([widths[each] for each in step.inputs]):
                raise FormatError("has layers whose sizes do not fit together. Download or export it again.")
            family.check_limit(step.kernel * widths[step.inputs[0]], MAX_CHANNELS, "taps in one layer")
            history += step.context_samples * widths[step.inputs[0]]
        family.check_limit(history, family.MAX_HISTORY_VALUES, "values of history")

    def check_structure(self) -> None:
        self.check_steps()
        if self.steps[-1].channels != 1:
            raise FormatError(
                "has several outputs, and ampfit plays one. Use the player that it was made for."
            )

    def walk(self) -> Iterator[family.Spec]:
        yield self
        yield from (part for step in self.steps for member in step.members for part in member.walk())

    def memory_samples(self, sample_rate: int) -> int:
        memories = [0]
        for step in self.steps:
            own = max((member.memory_samples(sample_rate) for member in step.members), default=0)
            memories.append(max(memories[each] for each in step.inputs) + step.context_samples + own)
        return memories[-1]


class StepStream:
    def __init__(self, spec: ImportedSpec, weights: Weights, sample_rate: int, as_played: bool) -> None:
        self._work: list[tuple[Callable[..., Any], tuple[int, ...]]] = []
        self._with_state: list[_Convolution | Stream] = []
        for number, step in enumerate(spec.steps, 1):
            work: Callable[..., Any]
            if step.operation == "convolve":
                work = _Convolution(step, weights[f"{number}.weight"], weights.get(f"{number}.bias"))
                self._with_state.append(work)
            elif step.operation == "play":
                streams = [
                    member.stream(
                        {n: weights[f"{number}.{i}/{n}"] for n in member.shapes()}, sample_rate, as_played
                    )
                    for i, member in enumerate(step.members)
                ]
                work = partial(_played, streams)
                self._with_state += streams
            else:
                work = _pointwise(step, as_played)
            self._work.append((work, step.inputs))
        self.reset()

    def process(self, dry: Samples, out: Samples) -> None:
        for start in range(0, len(dry), BLOCK):
            signals = [dry[None, start : start + BLOCK]]
            for work, inputs in self._work:
                signals.append(work(*[signals[each] for each in inputs]))
            out[start : start + BLOCK] = signals[-1][0]

    def reset(self) -> None:
        """On silence every signal is constant, so one sample settles them all."""
        for each in self._with_state:
            each.reset()
        self.process(np.zeros(1, np.float32), np.empty(1, np.float32))


class _Convolution:
    """After `reset`, its history is filled with its first input sample."""

    def __init__(self, step: Step, weight: Samples, bias: Samples | None) -> None:
        grouped = weight.reshape(step.groups, -1, *weight.shape[1:])
        self._matrices = grouped.reshape(*grouped.shape[:2], -1)
        self._step, self._bias = step, None if bias is None else bias[:, None]
        self._past: Samples | None = None

    def reset(self) -> None:
        self._past = None

    def __call__(self, signal: Samples) -> Samples:
        step, length = self._step, signal.shape[1]
        if step.kernel > 1:
            past = signal[:, :1].repeat(step.context_samples, 1) if self._past is None else self._past
            whole = np.concatenate([past, signal], axis=1)
            self._past = whole[:, length:]
            rows, samples = whole.strides
            taps = (len(whole), step.kernel, length), (rows, step.dilation * samples, samples)
            signal = np.lib.stride_tricks.as_strided(whole, *taps)
        output: Samples = (self._matrices @ signal.reshape(step.groups, -1, length)).reshape(-1, length)
        return output if self._bias is None else output + self._bias


def _pointwise(step: Step, as_played: bool) -> Callable[..., Any]:
    if step.operation == "slice":
        return lambda signal: signal[step.start : step.start + step.channels]
    if step.operation == "activate":
        function = ACTIVATIONS["Fasttanh" if as_played and step.activation == "Tanh" else step.activation]
        parameters = np.array(step.parameters, np.float32)[:, None]
        return lambda signal: function(signal, parameters)
    return _ARITHMETIC[step.operation]


def _played(streams: list[Stream], signal: Samples) -> Samples:
    outputs = np.empty((len(streams), signal.shape[1]), np.float32)
    for stream, output in zip(streams, outputs, strict=True):
        stream.process(signal[0].copy(), output)
    return outputs
