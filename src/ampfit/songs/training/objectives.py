"""For each network: its PyTorch module, what a window becomes in a batch, and the loss."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor, nn
from torch.nn import functional

from ampfit.audio.signal import Samples
from ampfit.songs.inference import beats, deep_salience, features, networks
from ampfit.songs.inference.features import BINS_A_SEMITONE, HOP, MASK_BINS, MASK_HOP, RATE, NoteGuide
from ampfit.songs.inference.networks import FOLD, LEVEL, ONSET, PRESENCE, SALIENCE, Layers, Library, Shapes
from ampfit.songs.inference.transcription import as_activations
from ampfit.songs.settings import DeepSalienceSettings, HarmonicSettings, MaskSettings, SongNetworkSettings
from ampfit.songs.training.batches import Window, piano_rolls

Example = Sequence[NDArray[Any]]

_ONSET_WEIGHT, _LEVEL_WEIGHT = 2.0, 0.5
_LEVEL_SECONDS = 0.05
_NARROW_BINS, _WIDE_EVERY = 72, 8  # most of a bass is under 560 Hz, so most batches stop there
_ENOUGH = 0.015  # an error this far below the mix is not worth lowering
_BRIGHT_WEIGHT = 0.2
# With `presence`, windows that lack the instrument count for little in the notes and the mask. Otherwise
# both would hedge on every low note that a piano or a guitar could have played.
_ABSENT_WEIGHT, _PRESENCE_WEIGHT, _FEWEST_FRAMES = 0.08, 0.8, 6
_BEAT_REACH_SECONDS = 0.04


@dataclass(frozen=True)
class Objective:
    """`example` is given a window and its batch's number. From `frames` on, the fields are defaults."""

    settings: SongNetworkSettings | None  # None for the beats' network, of which there is only one
    module: Callable[[], nn.Module]
    example: Callable[[Window, int], Example]
    loss: Callable[[nn.Module, Sequence[Tensor]], Tensor]
    sample_rate: int
    hop: int
    margin: int  # in frames
    frames_divisor: int
    frames: int
    steps: int
    batch: int = 4
    learning_rate: float = 0.004
    weight_decay: float = 0.01
    empty_share: float = 1.0  # of the windows without notes, that are kept


def _convolve(x: Tensor, weight: Tensor, bias: Tensor, dilation: int) -> Tensor:
    rows, columns = weight.shape[2:]
    if rows == columns == 1:
        return functional.linear(x, weight.flatten(1), bias)
    padding = (rows // 2 * dilation, columns // 2 * dilation)
    return functional.conv2d(x.permute(0, 3, 1, 2), weight, bias, 1, padding, dilation).permute(0, 2, 3, 1)


def _softmax(scores: Tensor, barred: NDArray[np.bool_]) -> Tensor:
    return scores.masked_fill(torch.tensor(barred, device=scores.device), -torch.inf).softmax(-1)


TORCH = Library(torch.relu, _convolve, _softmax, torch.cat)


class Network(nn.Module):
    """One of `inference.networks`, with its weights as parameters of the same names."""

    precision = torch.float32  # of its arithmetic

    def __init__(self, shapes: Shapes, forward: Callable[..., Tensor], head_bias: Sequence[float]) -> None:
        super().__init__()
        self._forward = forward
        for name, shape in shapes.items():
            layer, kind = name.split(".")
            if not hasattr(self, layer):
                self.add_module(layer, nn.Module())
            # Each branch starts small, so that a deep network trains without normalisation.
            gain = 0.0 if kind == "bias" else 0.2 if layer.endswith(("_out", "up", "head")) else 1.0
            first = torch.randn(shape) * gain / np.sqrt(np.prod(shape[1:]))
            if name == "head.bias":
                first = torch.tensor(head_bias)
            self.get_submodule(layer).register_parameter(kind, nn.Parameter(first))

    def forward(self, *inputs: Tensor) -> Tensor:
        weights = {name: weight.to(self.precision) for name, weight in self.named_parameters()}
        return self._forward(Layers(weights, TORCH), *(each.to(self.precision) for each in inputs)).float()


def harmonic(settings: HarmonicSettings) -> Objective:
    instrument, margin = settings.instrument, 12
    pitches = instrument.lowest + (np.arange(BINS_A_SEMITONE * instrument.pitch_count) - 1) / BINS_A_SEMITONE

    def module() -> nn.Module:
        bias = [-4.0] * BINS_A_SEMITONE + [-6.0] * BINS_A_SEMITONE + [1.0] + [0.0] * settings.presence
        return Network(networks.harmonic_shapes(settings), lambda *x: networks.harmonic(settings, *x), bias)

    def example(window: Window, _: int) -> Example:
        frames = np.arange(margin, window.audio.shape[1] // HOP - margin)
        rolls = np.stack(piano_rolls(window.notes, pitches, frames * HOP / RATE, BINS_A_SEMITONE))
        targets = rolls.reshape(2, -1, BINS_A_SEMITONE, len(frames)).transpose(1, 3, 0, 2)
        power = ndimage.uniform_filter1d(window.part[0] ** 2, round(_LEVEL_SECONDS * RATE))[frames * HOP]
        level = features.compressed(np.sqrt(np.maximum(power, 0)))
        inputs = features.pitch_features(window.audio, instrument, margin)
        return *inputs, targets.reshape(*targets.shape[:2], -1), level[None]

    def loss(network: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        stack, bands, targets, level = batch
        output = network(stack, bands)
        entropy = functional.binary_cross_entropy_with_logits(output[..., :LEVEL], targets, reduction="none")
        entropy = entropy.sum((1, 2))
        misjudged = (targets[..., 1] * (output[..., LEVEL] - level) ** 2).sum((1, 2))
        total = (
            entropy[:, SALIENCE].sum(1) + _ONSET_WEIGHT * entropy[:, ONSET].sum(1) + _LEVEL_WEIGHT * misjudged
        )
        total = total / level.shape[2]
        if settings.presence:
            plays = (targets[..., 1].sum((1, 2)) > _FEWEST_FRAMES).float()
            votes = output[..., PRESENCE].sum(1).mean(1)
            doubt = functional.binary_cross_entropy_with_logits(votes, plays, reduction="none")
            total = total * plays.clamp(min=_ABSENT_WEIGHT) + _PRESENCE_WEIGHT * doubt
        return torch.as_tensor(total.mean())

    return Objective(settings, module, example, loss, RATE, HOP, margin, FOLD, frames=144, steps=2000)


def salience(settings: DeepSalienceSettings) -> Objective:
    """The batch, the window, the learning rate and the loss are the thesis's."""
    rate, hop, margin = deep_salience.RATE, deep_salience.HOP, 103
    pitches = np.arange(deep_salience.PITCHES, dtype=np.float32) + deep_salience.LOWEST

    def example(window: Window, _: int) -> Example:
        times = np.arange(margin, window.audio.shape[1] // hop - margin) * hop / rate
        roll, _onsets = piano_rolls(window.notes, pitches, times, 1)
        return deep_salience.harmonic_cqt(window.audio[0], margin), roll[None].round()

    def loss(network: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        return functional.binary_cross_entropy_with_logits(network(batch[0]), batch[1])

    return Objective(
        settings,
        lambda: deep_salience.module(settings),
        example,
        loss,
        rate,
        hop,
        margin,
        1,
        frames=50,
        steps=2000,
        batch=32,
        learning_rate=0.001,
        weight_decay=0.0,
    )


def mask(settings: MaskSettings, guide: Mapping[str, Samples], precision: torch.dtype) -> Objective:
    """It learns from the guide's transcription, mistakes included, and not from the true notes."""
    margin = 6
    guiding = Layers({name: torch.tensor(weight, dtype=precision) for name, weight in guide.items()}, TORCH)

    def module() -> nn.Module:
        shapes = networks.mask_shapes(settings)
        bias = [0.3] + [0.0] * (shapes["head.bias"][0] - 1)
        return Network(shapes, lambda *x: networks.mask(settings, *x), bias)

    def example(window: Window, number: int) -> Example:
        bins, kept = _NARROW_BINS if number % _WIDE_EVERY else MASK_BINS, slice(margin, -margin)
        heard = features.pitch_features(window.audio, settings.instrument)
        output = networks.harmonic(
            settings.guide, guiding, *(torch.tensor(x[None], dtype=precision) for x in heard)
        )
        notes = NoteGuide(as_activations(settings.guide, output[0].float().numpy()), bins)
        views = notes.views(features.spectrum(window.audio)[..., :bins])
        part = np.stack(list(features.spectrum(window.part)[:, kept, :bins]), axis=-1)
        inputs = notes.features(views)[kept], features.attack_features(window.audio[0])[kept]
        return *inputs, views[kept].view(np.float32), part.view(np.float32)

    def loss(network: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        """Each window's error against its mix, in bels: once as it is, and once with the treble raised."""
        *inputs, views, part = batch
        gains, paired = (torch.view_as_complex(x.unflatten(-1, (-1, 2))) for x in (network(*inputs), views))
        found = torch.view_as_real(torch.stack(networks.masked(gains, paired), -1)).flatten(-2)
        error = ((found - part) ** 2).sum((1, 3))
        mix, tilt = (views[..., :2] ** 2).sum((1, 3)) + 1e-8, torch.arange(part.shape[2], device=part.device)
        flat = (error.sum(1) / mix.sum(1) / _ENOUGH + 1).log10()
        bright = ((error * tilt**2).sum(1) / (mix * tilt**2).sum(1) / _ENOUGH + 1).log10()
        return torch.as_tensor((flat + _BRIGHT_WEIGHT * bright).mean())

    kept = 2 * _ABSENT_WEIGHT if settings.guide.presence else 1.0
    return Objective(
        settings, module, example, loss, RATE, MASK_HOP, margin, 2, frames=52, steps=1000, empty_share=kept
    )


def beat() -> Objective:
    margin = 16

    def example(window: Window, _: int) -> Example:
        meter = beats.BandMeter(beats.RATE)
        meter.push(window.audio[0])
        frames = window.audio.shape[1] // beats.HOP - margin
        times, numbers = np.transpose(window.beats)
        away = np.abs(np.arange(frames)[:, None] / beats.FRAME_RATE - times)
        near = np.clip(1.25 - away / _BEAT_REACH_SECONDS, 0, 1).astype(np.float32)
        return beats.features(meter.levels()[:frames]), np.stack(
            [near.sum(1), near[:, numbers == 0].sum(1)], 1
        )

    def loss(network: nn.Module, batch: Sequence[Tensor]) -> Tensor:
        return functional.binary_cross_entropy_with_logits(network(batch[0]), batch[1])

    def module() -> nn.Module:
        return Network(beats.shapes(), beats.network, [-2.0, -3.5] * 2)

    return Objective(None, module, example, loss, beats.RATE, beats.HOP, margin, 2, frames=960, steps=4000)
