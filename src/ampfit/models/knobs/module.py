"""The definition of a network with knobs: the reference in tests, and the path on a GPU."""

import torch
from torch import Tensor, nn
from torch.func import functional_call

from ampfit.models.knobs.network import PREFIX, KnobNetworkSpec
from ampfit.models.modules import NamedWeights


class KnobNetwork(NamedWeights):
    """Each signal is played by the plain network, with the weights of its own setting."""

    def __init__(self, spec: KnobNetworkSpec) -> None:
        super().__init__(spec.shapes())
        self._spec, self._inputs = spec, torch.zeros(0, spec.input_count)
        self._rows: list[nn.Module] = []  # not submodules: each only holds the state of one row

    def turn(self, inputs: Tensor) -> None:
        self._inputs = inputs

    def reset(self) -> None:
        for row in self._rows:
            row.reset()  # type: ignore[operator]

    def forward(self, dry: Tensor, **options: bool) -> Tensor:
        spec, weights, outputs = self._spec, dict(self.named_parameters()), []
        self._rows += [spec.network.module().to(dry.device) for _ in range(len(dry) - len(self._rows))]
        for row, inputs, signal in zip(self._rows, self._inputs, dry.split(1), strict=False):
            own: dict[str, Tensor] = {name: weights[name] for name in spec.network.shapes()}
            for name in spec.moved:
                own[name] = own[name] + torch.tensordot(inputs, weights[PREFIX + name], 1)
            outputs.append(functional_call(row, own, (signal,), options))
        return torch.cat(outputs)
