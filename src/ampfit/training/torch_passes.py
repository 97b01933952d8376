"""The passes through PyTorch, on the CPU or a GPU."""

import numpy as np
import torch
from torch import Tensor

from ampfit.audio.signal import Samples
from ampfit.models.recurrent_torch import recurrent
from ampfit.models.scaling import NetworkSpec
from ampfit.models.spec import RecurrentSpec, WaveNetSpec
from ampfit.models.wavenet_torch import wavenet


def player_tanh(x: Tensor) -> Tensor:
    """The rational approximation that NAM's plugin uses."""
    size, square = x.abs(), x * x
    numerator = 2.45550750702956 * (1 + size) + (0.893229853513558 + 0.821226666969744 * size) * square
    return (
        x
        * numerator
        / (2.44506634652299 + (2.44506634652299 + square) * size * (1 + 0.814642734961073 * size))
    )


def player_sigmoid(x: Tensor) -> Tensor:
    return 0.5 * player_tanh(0.5 * x) + 0.5


def available_devices() -> list[str]:
    """Best first."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    return [device for device, available in present.items() if available]


def torch_passes(spec: NetworkSpec, device: str, threads: int, as_played: bool) -> "_TorchPasses":
    torch.set_num_threads(threads)
    if device == "cuda":
        # The same seed must give the same weights, and TF32's 10 bits are too few for audio.
        torch.backends.cudnn.deterministic, torch.backends.cudnn.allow_tf32 = True, False
    if spec.kind == "wavenet":
        return _TorchWaveNet(spec, device, as_played)
    return _TorchRecurrent(spec, device, as_played)


class _TorchPasses:
    def __init__(self, spec: NetworkSpec, device: str, as_played: bool) -> None:
        self._shapes, self._device = spec.shapes(), device
        self._activations = (player_tanh, player_sigmoid) if as_played else (torch.tanh, torch.sigmoid)
        self._flat = self._output = torch.zeros(0)

    def forward(self, weights: Samples, dry: Samples) -> Samples:
        self._output = torch.zeros(0)  # frees the last graph before the next is built
        self._flat = self._tensor(weights).requires_grad_()
        self._output = self._play(self._named(self._flat), self._tensor(dry))
        return self._output.detach().cpu().numpy()

    def backward(self, output_gradient: Samples) -> Samples:
        (gradient,) = torch.autograd.grad(self._output, self._flat, self._tensor(output_gradient))
        return gradient.cpu().numpy()

    def _play(self, weights: dict[str, Tensor], dry: Tensor) -> Tensor:
        raise NotImplementedError

    def _tensor(self, array: Samples) -> Tensor:
        return torch.from_numpy(np.array(array, np.float32)).to(self._device)

    def _named(self, flat: Tensor) -> dict[str, Tensor]:
        pieces = flat.split([int(np.prod(shape)) for shape in self._shapes.values()])
        return {
            name: piece.view(shape) for (name, shape), piece in zip(self._shapes.items(), pieces, strict=True)
        }


class _TorchWaveNet(_TorchPasses):
    def __init__(self, spec: WaveNetSpec, device: str, as_played: bool) -> None:
        super().__init__(spec, device, as_played)
        self._spec = spec

    def _play(self, weights: dict[str, Tensor], dry: Tensor) -> Tensor:
        # The plugin approximates a WaveNet's tanh, but not the sigmoid of its gate.
        return wavenet(self._spec, weights, dry, tanh=self._activations[0])


class _TorchRecurrent(_TorchPasses):
    def __init__(self, spec: RecurrentSpec, device: str, as_played: bool) -> None:
        super().__init__(spec, device, as_played)
        self._spec = spec
        self._state: Tensor | None = None

    def reset(self) -> None:
        self._state = None

    def warm_up(self, weights: Samples, dry: Samples) -> None:
        with torch.no_grad():
            self._play(self._named(self._tensor(weights)), self._tensor(dry))

    def _play(self, weights: dict[str, Tensor], dry: Tensor) -> Tensor:
        output, state = recurrent(self._spec, weights, dry, self._state, *self._activations)
        self._state = state.detach()
        return output
