"""The definition of the cascade family: the reference in tests, and the path on a GPU.

Each stage splits every channel of the stream into bands. Weighted sums of the bands, which are filters, drive
a soft clipper and its gate, and what those give is mixed back into the stream.
"""

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor
from torch.nn.functional import conv1d

from ampfit.models.cascade import BANDS, RATES, CascadeSpec, activated, at_rest
from ampfit.models.modules import NamedWeights

_PIECE = 256  # samples that one matrix product filters


class Cascade(NamedWeights):
    """Starts at rest, and carries its state from call to call. Gradients stop at the start of each."""

    def __init__(self, spec: CascadeSpec) -> None:
        super().__init__(spec.shapes())
        self._spec = spec
        self.responses: Tensor
        self.register_buffer("responses", torch.tensor(_responses(), dtype=torch.float32), persistent=False)
        self._state: list[Tensor] = []  # the poles of each stage and of the head, then the last filter's past

    def reset(self) -> None:
        self._state = []

    def forward(self, dry: Tensor) -> Tensor:
        weights, spec = dict(self.named_parameters()), self._spec
        if not self._state:
            *streams, summed = (each.detach() for each in at_rest(spec, weights))
            self._state = [each.expand(len(dry), -1, len(RATES)) for each in streams]
            self._state.append(summed.expand(len(dry), 1, spec.taps - 1))
        feeds = torch.cat([torch.ones_like(dry), dry], dim=1)
        stream = weights["input.weight"] @ feeds
        for stage in range(spec.stages):
            sums = weights[f"{stage}.filters.weight"] @ torch.cat([self._bands(stage, stream), feeds], dim=1)
            stream = stream + weights[f"{stage}.residual.weight"] @ activated(sums)
        summed = weights["head.weight"] @ self._bands(spec.stages, stream)
        summed = torch.cat([self._state[-1], summed], dim=-1)
        self._state[-1] = summed[..., 1 - spec.taps :].detach()
        return conv1d(summed, weights["fir.weight"][None], weights["fir.bias"])

    def _bands(self, stage: int, stream: Tensor) -> Tensor:
        """(batch, channel, time) to (batch, channel x band, time)."""
        state, bands = self._state[stage], []
        for piece in stream.split(_PIECE, dim=-1):
            given = torch.cat([state, piece], dim=-1)
            responses = self.responses[: given.shape[-1], :, : piece.shape[-1] + 1]
            lows = torch.einsum("bci,ipt->bcpt", given, responses)
            state, before = lows[..., -1], lows[..., :-1]
            passed = torch.cat([piece[:, :, None], before[:, :, :1], lows[:, :, 1:, 1:]], dim=2)
            bands.append(passed - torch.cat([before, torch.zeros_like(piece[:, :, None])], dim=2))
        self._state[stage] = state.detach()
        return torch.cat(bands, dim=-1).reshape(len(stream), stream.shape[1] * BANDS, -1)


def _responses() -> np.ndarray:
    """Each pole's state before each sample and after the last, for a 1 in each first state or sample."""
    first, signal = np.split(np.eye(len(RATES) + _PIECE), [len(RATES)], axis=1)
    states = [np.hstack([first[:, :1], signal])]
    signal = states[0][:, :-1]
    for pole, rate in enumerate(RATES.tolist()[1:], 1):
        signal, _ = lfilter([rate], [1, rate - 1], signal, zi=(1 - rate) * first[:, [pole]])
        states.append(np.hstack([first[:, [pole]], signal]))
    return np.stack(states, axis=1)
