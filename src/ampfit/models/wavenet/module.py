"""The definition of the WaveNet family: the reference in tests, and the path on a GPU."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor
from torch.nn.functional import conv1d, leaky_relu

from ampfit.models.activations import player_tanh
from ampfit.models.modules import NamedWeights
from ampfit.models.wavenet import ArraySpec, WaveNetSpec


class WaveNet(NamedWeights):
    def __init__(self, spec: WaveNetSpec) -> None:
        super().__init__(spec.shapes())
        self._spec = spec

    def forward(self, dry: Tensor, as_played: bool = False) -> Tensor:
        # The plugin approximates a WaveNet's tanh, but not the sigmoid of its gate.
        tanh = player_tanh if as_played else torch.tanh
        return wavenet(self._spec, dict(self.named_parameters()), dry[:, 0], tanh)[:, None]


def wavenet(
    spec: WaveNetSpec,
    weights: Mapping[str, Tensor],
    dry: Tensor,
    tanh: Callable[[Tensor], Tensor] = torch.tanh,
) -> Tensor:
    """(batch, context + window) in, (batch, window) out. No layer is padded."""

    def convolve(name: str, signal: Tensor, dilation: int = 1) -> Tensor:
        return conv1d(signal, weights[f"{name}.weight"], weights.get(f"{name}.bias"), dilation=dilation)

    def activate(array: ArraySpec, signal: Tensor) -> Tensor:
        main = signal[:, : array.channels]
        slope = array.negative_slope if array.activation == "leaky_relu" else 0.0
        main = tanh(main) if array.activation == "tanh" else leaky_relu(main, slope)
        return main * torch.sigmoid(signal[:, array.channels :]) if array.gated else main

    audio = stream = dry[:, None]
    head = torch.zeros_like(audio)
    head_length = dry.shape[-1] - spec.context_samples + sum(array.head_kernel - 1 for array in spec.arrays)
    for index, array in enumerate(spec.arrays):
        stream = convolve(f"{index}.input", stream)
        head = head[..., -head_length:]
        for layer, dilation in enumerate(array.dilations):
            prefix = f"{index}.{layer}"
            summed = convolve(f"{prefix}.dilated", stream, dilation)
            length = summed.shape[-1]
            activated = activate(array, summed + convolve(f"{prefix}.audio", audio[..., -length:]))
            newest = activated[..., -head_length:]
            head = head + (convolve(f"{prefix}.mixer", newest) if array.mixer else newest)
            stream = stream[..., -length:] + convolve(f"{prefix}.residual", activated)
        head = convolve(f"{index}.head", head)
        head_length = head.shape[-1]
    return spec.head_scale * head[:, 0]
