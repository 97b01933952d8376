"""The loss and its gradient, written once for NumPy's arrays and for PyTorch's tensors on any device.

The gradients are by hand, so that the fused stepper needs no autograd, and no value is read back from a GPU.
Signals are (batch, samples). A term is its value and its gradient with respect to the prediction.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.config.training import LossSettings
from ampfit.dsp.weighting import weighting_taps
from ampfit.training.batches import Probes
from ampfit.training.optimizers import Array

Term = tuple[Any, Array]

# A batch counts as at least this share of the training part's power, so that silence cannot blow it up.
POWER_FLOOR = 0.1
# Bins this far below white noise of unit power (60 dB) count as silent.
BIN_FLOOR = 1e-6
RELATIVE_FLOOR = 1e-5  # the same for the relative error, which would otherwise weigh silent bins most
FRAME_SIZES = (128, 512, 2048)
_SHORT_FRAME_SIZES = (64, 32, 16)
_TYPICAL_HZ = 440.0
_PROBE_FLOOR = 3e-3  # of the wet RMS. Below it a probe's penalty eases off, so that training converges
_TONE_FLOOR = 0.1  # of the wet RMS


class Loss:
    """Every term takes the signals after the filter `emphasis`, if any, and divided by `wet_rms`.

    Each stepper's subclass supplies its array library as `xp` and `fft`, and the methods that are left open.
    """

    xp: Any
    fft: Any

    def __init__(
        self, settings: LossSettings, sample_rate: int, wet_rms: float, emphasis: Samples | None = None
    ) -> None:
        self._settings, self._wet_rms = settings, wet_rms
        emphasis = (np.ones(1, np.float32) if emphasis is None else emphasis) / np.float32(wet_rms)
        taps = weighting_taps(settings.weighting, sample_rate, settings.pre_emphasis)
        phases = np.exp(-2j * np.pi * _TYPICAL_HZ / sample_rate * np.arange(len(taps)))
        self._weighted_floor = POWER_FLOOR * float(abs(taps @ phases)) ** 2
        self._emphasis, self._taps = self._array(emphasis), self._array(taps)

    def __call__(self, predicted: Array, wet: Array, step: int = 0) -> Term:
        total, gradient = 0.0, self.xp.zeros_like(wet)
        predicted, wet = self._filtered(predicted, self._emphasis), self._filtered(wet, self._emphasis)
        for weight, (value, term_gradient) in self._terms(predicted, wet, step):
            total = total + weight * value
            gradient += weight * term_gradient
        return total, self._filtered_backwards(gradient, self._emphasis)

    def of_chunk(
        self, played: Array, wet: Array, scored: Array | None, probes: Probes | None, span: slice, step: int
    ) -> Term:
        """For what a network played in the `span` of a batch. The other arguments are as in `Batch`."""
        gains = 1 if scored is None else scored[:, span]
        value, gradient = self(played * gains, wet[:, span], step)
        gradient = gradient * gains
        if probes:
            rows = len(probes.weights)
            penalty, gradient[:rows] = self._of_probes(played[:rows], probes, span)
            value = value + penalty
        return value, gradient

    def _of_probes(self, played: Array, probes: Probes, span: slice) -> Term:
        """The RMS of what is out of bounds. Unlike its square, that keeps a gradient when it is small.

        Aliases count against their own tone, which a cabinet may make faint. That level has no gradient, or
        the network would gain by playing tones louder.
        """
        excess = (played - played.clip(probes.low[:, span], probes.high[:, span])) / self._wet_rms
        is_tone, power = 1 - probes.bin_mask[:, 0], (excess**2).mean(1) - excess.mean(1) ** 2
        level = is_tone * self.xp.sqrt(power + _TONE_FLOOR**2) + (1 - is_tone)
        masked = self.fft.irfft(self.fft.rfft(excess) * probes.bin_mask, excess.shape[1]) / level[:, None]
        size = self.xp.sqrt((masked**2).mean(1) + _PROBE_FLOOR**2)
        scale = probes.weights / (size * level * excess.shape[1] * self._wet_rms)
        return probes.weights @ (size - _PROBE_FLOOR), masked * scale[:, None]

    def _terms(self, predicted: Array, wet: Array, step: int) -> Iterator[tuple[float, Term]]:
        settings, error, count = self._settings, predicted - wet, math.prod(wet.shape)
        if settings.esr:
            yield settings.esr, self._esr(error, wet, POWER_FLOOR)
        if settings.weighted_esr:
            weighted = self._filtered(error, self._taps), self._filtered(wet, self._taps)
            value, gradient = self._esr(*weighted, self._weighted_floor)
            yield settings.weighted_esr, (value, self._filtered_backwards(gradient, self._taps))
        if settings.mse:
            yield settings.mse, (self._power(error), error * (2 / count))
        if settings.dc:  # each window's mean error, squared, over the batch's power (Wright et al. 2019)
            value, gradient = self._esr(error.mean(1)[:, None], wet, POWER_FLOOR)
            yield settings.dc, (value, gradient / error.shape[1])
        if settings.log_cosh:
            value = (self.xp.logaddexp(error, -error) - math.log(2)).mean()
            yield settings.log_cosh, (value, self.xp.tanh(error) / count)
        size = frame_size(wet.shape[1], step)
        if settings.stft and size:
            yield settings.stft, self._stft_distance(predicted, wet, size)
        if settings.relative_stft and size:
            yield settings.relative_stft, self._relative_stft(error, wet, size)

    def _esr(self, error: Array, wet: Array, power_floor: float) -> Term:
        """Error-to-signal ratio, pooled over the batch (Wright et al. 2019)."""
        power = self._power(wet, power_floor)
        return self._power(error) / power, error * (2 / (math.prod(error.shape) * power))

    def _filtered_backwards(self, gradient: Array, taps: Array) -> Array:
        """A filter's adjoint is the same filter, backwards in time."""
        return self.xp.flip(self._filtered(self.xp.flip(gradient, (1,)), taps), (1,))

    def _array(self, values: Samples) -> Array:
        raise NotImplementedError

    def _power(self, signal: Array, floor: float = 0.0) -> Any:
        """The mean square, or `floor` if that is more."""
        raise NotImplementedError

    def _filtered(self, signal: Array, taps: Array) -> Array:
        raise NotImplementedError

    def _stft_distance(self, predicted: Array, wet: Array, size: int) -> Term:
        """Spectral convergence plus log-magnitude distance (Yamamoto et al. 2020).

        Both spectral terms take Hann frames of `size` samples, overlapping by half, with no padding.
        """
        raise NotImplementedError

    def _relative_stft(self, error: Array, wet: Array, size: int) -> Term:
        """The mean over bins of log(1 + the error's power over the wet signal's).

        Like a distance of magnitudes, it attends to quiet bins. But it counts phase, so sound of the right
        level that the dry signal does not explain, such as imitated hiss or aliasing, only makes it worse.
        """
        raise NotImplementedError


def frame_size(length: int, step: int) -> int:
    """The sizes that fit in a window take turns, which costs a third as much. 0 if none fits."""
    if sizes := [size for size in FRAME_SIZES if size <= length]:
        return sizes[step % len(sizes)]
    return next((size for size in _SHORT_FRAME_SIZES if size <= length), 0)
