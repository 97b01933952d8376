"""What the torch stepper needs to learn wet audio from dry: the loss, the objective and validation."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ampfit.audio.signal import Samples
from ampfit.config.training import LossSettings
from ampfit.models.knobs.module import KnobNetwork
from ampfit.models.modules import load_weights
from ampfit.training.backend import Backend
from ampfit.training.batches import Probes, Runner, Runners, Shape, is_as_played
from ampfit.training.loop import Step
from ampfit.training.loss import BIN_FLOOR, POWER_FLOOR, RELATIVE_FLOOR, Loss, Term
from ampfit.training.setup import Setup
from ampfit.training.steppers.torch import TorchStepper

_HANN_POWER = 3 / 8  # the mean square of the window


def make_stepper(setup: Setup, backend: Backend) -> tuple[TorchStepper, Runners]:
    def batches(number: int, done: float) -> list[Samples]:
        batch = setup.batch(number, done)
        arrays = batch.knobs, batch.dry, batch.wet, batch.scored, *(batch.probes or ())
        return [each for each in arrays if each is not None]

    def runner(shape: Shape, as_played: bool) -> Runner:
        return Runner(ModulePasses(setup.spec.module(), shape.chunk, backend.device, as_played), shape)

    module, recipe = setup.spec.module(), setup.recipe
    load_weights(module, setup.first_weights)
    loss = TorchLoss(recipe.loss, setup.parts.sample_rate, setup.loss_level(), setup.emphasis, backend.device)
    objective = WetObjective(loss, setup.shape)
    stepper = TorchStepper(module, batches, objective, recipe, setup.budget, backend, setup.spec.matrices())
    stepper.rehearse()
    return stepper, runner


class TorchLoss(Loss):
    """The spectral terms get their gradients from autograd."""

    xp, fft = torch, torch.fft

    def __init__(
        self,
        settings: LossSettings,
        sample_rate: int,
        wet_rms: float,
        emphasis: Samples | None = None,
        device: str = "cpu",
    ) -> None:
        self._device = device
        super().__init__(settings, sample_rate, wet_rms, emphasis)

    def _array(self, values: Samples) -> Tensor:
        return torch.tensor(values, device=self._device)

    def _power(self, signal: Tensor, floor: float = 0.0) -> Tensor:
        return signal.square().mean().clamp(min=floor)

    def _filtered(self, signal: Tensor, taps: Tensor) -> Tensor:
        if len(taps) == 1:
            return signal * taps
        length = signal.shape[1]
        size = 1 << (2 * length).bit_length()
        spectrum = torch.fft.rfft(signal, size) * torch.fft.rfft(taps[:length], size)
        filtered: Tensor = torch.fft.irfft(spectrum, size)[:, :length]
        return filtered

    def _stft_distance(self, predicted: Tensor, wet: Tensor, size: int) -> Term:
        white_power = _HANN_POWER * size
        predicted, floor = predicted.detach().requires_grad_(), math.sqrt(BIN_FLOOR * white_power)
        magnitude, target = (_magnitudes(signal, size).clamp(min=floor) for signal in (predicted, wet))
        scale = target.norm().clamp(min=math.sqrt(POWER_FLOOR * white_power * target.numel()))
        value = (magnitude - target).norm() / scale + (magnitude / target).log().abs().mean()
        return value.detach(), torch.autograd.grad(value, predicted)[0]

    def _relative_stft(self, error: Tensor, wet: Tensor, size: int) -> Term:
        error = error.detach().requires_grad_()
        masker = _magnitudes(wet, size).square() + RELATIVE_FLOOR * _HANN_POWER * size
        value = (_magnitudes(error, size).square() / masker).log1p().mean()
        return value.detach(), torch.autograd.grad(value, error)[0]


def _magnitudes(signal: Tensor, size: int) -> Tensor:
    frames = signal.unfold(1, size, size // 2) * torch.hann_window(size, device=signal.device)
    spectrum: Tensor = torch.fft.rfft(frames)
    return spectrum.abs()


class WetObjective:
    """The loss of one chunk of a batch: dry, wet, scored unless it is all ones, and any probes.

    A network with knobs has their inputs before all these.
    """

    def __init__(self, loss: TorchLoss, shape: Shape) -> None:
        self._loss, self._shape, self._as_played = loss, shape, False

    def __call__(self, module: Any, batch: Sequence[Tensor], step: Step) -> Tensor:
        if isinstance(module, KnobNetwork):
            module.turn(batch[0])
            batch = batch[1:]
        dry, wet, *optional = batch
        scored = optional[0] if optional else None
        probes, shape = Probes(*optional[1:]) if optional[1:] else None, self._shape
        number, chunk_index = divmod(step.index, shape.chunks)
        span = shape.span(chunk_index)
        if chunk_index == 0:
            self._as_played = is_as_played(step, number)
        if shape.carried:
            if chunk_index == 0:
                module.reset()
                if shape.context:
                    with torch.no_grad():
                        _play(module, dry[:, : shape.context], self._as_played)
            dry = dry[:, shape.context :][:, span]
        predicted = _play(module, dry, self._as_played)[:, -shape.chunk :]
        value, gradient = self._loss.of_chunk(predicted.detach(), wet, scored, probes, span, step.index)
        # This adds zero to the value, and hands the loss's own gradient to autograd.
        loss: Tensor = value + ((predicted - predicted.detach()) * gradient).sum()
        return loss


class ModulePasses:
    """A module with the interface of `Passes`, so that both steppers share one validation."""

    def __init__(self, module: nn.Module, chunk: int, device: str, as_played: bool) -> None:
        self._module: Any = module.to(device).eval()
        self._chunk, self._device, self._as_played = chunk, device, as_played

    @torch.no_grad()
    def forward(self, weights: Samples, dry: Samples) -> Samples:
        load_weights(self._module, weights)
        output = _play(self._module, torch.tensor(dry, device=self._device), self._as_played)
        return np.asarray(output[:, -self._chunk :].cpu().numpy())

    def turn(self, inputs: Samples) -> None:
        self._module.turn(torch.tensor(inputs, device=self._device))

    def reset(self) -> None:
        self._module.reset()

    def warm_up(self, weights: Samples, dry: Samples) -> None:
        self.forward(weights, dry)


def _play(module: nn.Module, dry: Tensor, as_played: bool) -> Tensor:
    output: Tensor = module(dry[:, None], as_played=True) if as_played else module(dry[:, None])
    return output[:, 0]
