"""A causal TCN whose dilations grow fast, for compressors and other long memories.

After Steinmetz and Reiss 2022, "Efficient neural networks for real-time modeling of analog dynamic range
compression". It has no knobs, and so neither their FiLM nor the normalisation that goes with it. Levels are
set outside the network, so it has no tanh at its output.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.models.family import MAX_HISTORY_VALUES, Shapes, TrainingDefaults, Weights, check_limit
from ampfit.models.module_family import ModuleSettings, ModuleSpec

if TYPE_CHECKING:
    from torch import nn

_BLOCK_SAMPLES = 1024
_PAST_GAIN = 0.1


class TcnSettings(ModuleSettings):
    """Block number n, from 0, has a dilation of `dilation_growth` to the power n."""

    family: Literal["tcn"] = "tcn"
    blocks: Annotated[int, Field(ge=1, le=32)] = 4
    channels: Annotated[int, Field(ge=1, le=256)] = 16
    kernel: Annotated[int, Field(ge=1, le=64)] = 13
    dilation_growth: Annotated[int, Field(ge=1, le=64)] = 10

    training_defaults = TrainingDefaults(2000, 2, 16384, {"soap": 0.01, "adam": 0.005}, 0.01, wet_rms=1.0)

    @property
    def dilations(self) -> list[int]:
        return [self.dilation_growth**block if self.kernel > 1 else 1 for block in range(self.blocks)]

    def spec(self, home: Path = Path()) -> "TcnSpec":
        """Worked out, not asked of the module, so that checking the settings needs no PyTorch."""
        tensors: Shapes = {}
        for block in range(self.blocks):
            inputs = self.channels if block else 1
            tensors[f"{block}.dilated.weight"] = (self.channels, inputs, self.kernel)
            tensors[f"{block}.dilated.bias"] = tensors[f"{block}.activation.weight"] = (self.channels,)
            tensors[f"{block}.residual.weight"] = (self.channels, inputs, 1)
        tensors |= {"head.weight": (1, self.channels, 1), "head.bias": (1,)}
        context = (self.kernel - 1) * sum(self.dilations)
        return TcnSpec(kind=self.family, settings=self, tensors=tensors, context_samples=context)

    def build(self) -> "nn.Module":
        from torch import Tensor, nn

        class TcnBlock(nn.Module):
            def __init__(self, inputs: int, channels: int, kernel: int, dilation: int) -> None:
                super().__init__()
                self.pad = nn.ConstantPad1d(((kernel - 1) * dilation, 0), 0.0)
                self.dilated = nn.Conv1d(inputs, channels, kernel, dilation=dilation)
                self.activation = nn.PReLU(channels)
                self.residual = nn.Conv1d(inputs, channels, 1, bias=False)
                if dilation > 1:  # at full size, far taps would start as echoes that training must remove
                    taps = self.dilated.weight.detach()
                    taps[..., :-1] *= _PAST_GAIN
                    taps[..., -1] *= kernel**0.5

            def forward(self, signal: Tensor) -> Tensor:
                summed: Tensor = self.activation(self.dilated(self.pad(signal))) + self.residual(signal)
                return summed

        network = nn.Sequential()
        for block, dilation in enumerate(self.dilations):
            network.append(TcnBlock(self.channels if block else 1, self.channels, self.kernel, dilation))
        network.add_module("head", nn.Conv1d(self.channels, 1, 1))
        return network


class TcnSpec(ModuleSpec):
    settings: TcnSettings

    def check_structure(self) -> None:
        super().check_structure()
        check_limit(self.context_samples * self.settings.channels, MAX_HISTORY_VALUES, "values of history")
        expected = self.settings.spec()
        if (self.tensors, self.context_samples) != (expected.tensors, expected.context_samples):
            raise FormatError("has tensors that do not fit its settings. Restore it, or train it again.")


class TcnStream:
    """Each block keeps its own past, where PyTorch would play the whole receptive field again."""

    def __init__(self, spec: TcnSpec, weights: Weights, sample_rate: int, as_played: bool) -> None:
        self._spec, self._head, self._bias = spec, weights["head.weight"][0, :, 0], weights["head.bias"]
        self._blocks = [_PlayedBlock(weights, *each) for each in enumerate(spec.settings.dilations)]
        self.reset()

    def process(self, dry: Samples, out: Samples) -> None:
        for start in range(0, len(dry), _BLOCK_SAMPLES):
            signal = self._spec.before(dry[start : start + _BLOCK_SAMPLES])[:, None]
            for block in self._blocks:
                signal = block.play(signal)
            out[start : start + _BLOCK_SAMPLES] = self._spec.after(signal @ self._head + self._bias)

    def reset(self) -> None:
        level = self._spec.before(np.zeros((1, 1), np.float32))
        for block in self._blocks:
            block.past[:] = level
            level = block.play(level)


class _PlayedBlock:
    """Signals are (samples, channels). `past` is a ring."""

    def __init__(self, weights: Weights, block: int, dilation: int) -> None:
        dilated = weights[f"{block}.dilated.weight"]
        channels, inputs, kernel = dilated.shape
        self._dilated = dilated.transpose(2, 1, 0).reshape(-1, channels)
        self._residual = np.ascontiguousarray(weights[f"{block}.residual.weight"][..., 0].T)
        self._bias, self._slopes = weights[f"{block}.dilated.bias"], weights[f"{block}.activation.weight"]
        self.past = np.zeros(((kernel - 1) * dilation + _BLOCK_SAMPLES, inputs), np.float32)
        self._taps = np.arange(_BLOCK_SAMPLES)[:, None] + dilation * np.arange(1 - kernel, 1)
        self._now = 0

    def play(self, signal: Samples) -> Samples:
        places = (self._taps[: len(signal)] + self._now) % len(self.past)
        self.past[places[:, -1]] = signal
        self._now = (self._now + len(signal)) % len(self.past)
        summed = self.past.take(places, axis=0).reshape(len(signal), -1) @ self._dilated + self._bias
        return np.asarray(
            np.maximum(summed, 0) + self._slopes * np.minimum(summed, 0) + signal @ self._residual
        )
