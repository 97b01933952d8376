"""The same loss in PyTorch, and the rest of what the torch stepper must be told about dry and wet audio."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ampfit.audio.signal import Samples
from ampfit.models.knobs.module import KnobNetwork
from ampfit.models.modules import load_weights
from ampfit.training.batches import Shape, is_as_played
from ampfit.training.loop import Step
from ampfit.training.losses import BIN_FLOOR, POWER_FLOOR, PROBE_FLOOR, RELATIVE_FLOOR, Loss, frame_size


class TorchLoss:
    """`Loss` on a device, for autograd."""

    def __init__(self, loss: Loss, device: str) -> None:
        self._settings, self._weighted_floor = loss.settings, loss.weighted_floor
        self._wet_rms = loss.wet_rms
        self._emphasis, self._taps = (
            torch.tensor(taps, device=device) for taps in (loss.emphasis, loss.taps)
        )

    def __call__(self, predicted: Tensor, wet: Tensor, step: int = 0) -> Tensor:
        terms = self._terms(_filtered(predicted, self._emphasis), _filtered(wet, self._emphasis), step)
        return torch.stack(list(terms)).sum()

    def of_probes(self, played: Tensor, probes: Sequence[Tensor], span: slice) -> Tensor:
        low, high, gains, weights = probes
        excess = (played - played.detach().clamp(low[:, span], high[:, span])) / self._wet_rms
        heard: Tensor = torch.fft.irfft(torch.fft.rfft(excess) * gains, excess.shape[1])
        return weights @ ((heard.square().mean(dim=1) + PROBE_FLOOR**2).sqrt() - PROBE_FLOOR)

    def _terms(self, predicted: Tensor, wet: Tensor, step: int) -> Iterator[Tensor]:
        settings, error = self._settings, predicted - wet
        if settings.esr:
            yield settings.esr * _esr(error, wet, POWER_FLOOR)
        if settings.weighted_esr:
            heard = _filtered(error, self._taps), _filtered(wet, self._taps)
            yield settings.weighted_esr * _esr(*heard, self._weighted_floor)
        if settings.mse:
            yield settings.mse * error.square().mean()
        if settings.dc:
            yield settings.dc * _esr(error.mean(dim=1), wet, POWER_FLOOR)
        if settings.log_cosh:
            yield settings.log_cosh * (error.abs() + (-2 * error.abs()).exp().log1p() - math.log(2)).mean()
        if settings.stft:
            size = frame_size(wet.shape[1], step)
            yield settings.stft * _stft_distance(predicted, wet, size) if size else 0 * error.sum()
        if settings.relative_stft:
            size = frame_size(wet.shape[1], step)
            yield settings.relative_stft * _relative_stft(error, wet, size) if size else 0 * error.sum()


def _esr(error: Tensor, wet: Tensor, power_floor: float) -> Tensor:
    return error.square().mean() / wet.square().mean().clamp(min=power_floor)


def _magnitudes(signal: Tensor, size: int) -> Tensor:
    frames = signal.unfold(1, size, size // 2) * torch.hann_window(size, device=signal.device)
    spectrum: Tensor = torch.fft.rfft(frames)
    return spectrum.abs()


def _white_power(size: int) -> float:
    """Of the window, without reading it back."""
    return 3 * size / 8 if size > 2 else 1.0


def _relative_stft(error: Tensor, wet: Tensor, size: int) -> Tensor:
    masker = _magnitudes(wet, size).square() + RELATIVE_FLOOR * _white_power(size)
    return (_magnitudes(error, size).square() / masker).log1p().mean()


def _stft_distance(predicted: Tensor, wet: Tensor, size: int) -> Tensor:
    white_power = _white_power(size)
    magnitude, target = (
        _magnitudes(signal, size).clamp(min=math.sqrt(BIN_FLOOR * white_power)) for signal in (predicted, wet)
    )
    scale = target.norm().clamp(min=math.sqrt(POWER_FLOOR * white_power * target.numel()))
    distance: Tensor = (magnitude - target).norm() / scale + (magnitude / target).log().abs().mean()
    return distance


def _filtered(signal: Tensor, taps: Tensor) -> Tensor:
    if len(taps) == 1:
        return signal * taps
    length = signal.shape[1]
    size = 1 << (2 * length).bit_length()
    spectrum = torch.fft.rfft(signal, size) * torch.fft.rfft(taps[:length], size)
    filtered: Tensor = torch.fft.irfft(spectrum, size)[:, :length]
    return filtered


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
        (dry, wet, *scored), probes, shape = batch[:3], batch[3:], self._shape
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
        loss = self._loss(predicted * scored[0][:, span] if scored else predicted, wet[:, span], step.index)
        return loss + self._loss.of_probes(predicted[: len(probes[0])], probes, span) if probes else loss


class ModulePasses:
    """A module behind the fused kernels' forward pass, to be validated just as they are."""

    def __init__(self, module: nn.Module, chunk: int, device: str, as_played: bool) -> None:
        self._module: Any = module.to(device).eval()
        self._chunk, self._device, self._as_played = chunk, device, as_played

    @torch.no_grad()
    def forward(self, weights: Samples, dry: Samples) -> Samples:
        load_weights(self._module, weights)
        answer = _play(self._module, torch.tensor(dry, device=self._device), self._as_played)
        return np.asarray(answer[:, -self._chunk :].cpu().numpy())

    def turn(self, inputs: Samples) -> None:
        self._module.turn(torch.tensor(inputs, device=self._device))

    def reset(self) -> None:
        self._module.reset()

    def warm_up(self, weights: Samples, dry: Samples) -> None:
        self.forward(weights, dry)


def _play(module: nn.Module, dry: Tensor, as_played: bool) -> Tensor:
    answer: Tensor = module(dry[:, None], as_played=True) if as_played else module(dry[:, None])
    return answer[:, 0]
