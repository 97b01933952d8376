"""Errors in the frequency domain: the STFT error, long-term spectra and aliasing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.dsp.stft import hann, stft_batches
from ampfit.evaluation.metrics import Floats, energy, energy_ratio, ratio_db

# Nominal centres. The exact ones are 1 kHz times a power of 10 ** 0.1.
OCTAVES_HZ = (63, 125, 250, 500, 1000, 2000, 4000, 8000, 16000)
THIRD_OCTAVES_HZ = (
    *(80, 100, 125, 160, 200, 250, 315, 400, 500, 630, 800),
    *(1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000, 6300, 8000, 10000),
)

# (FFT size, hop, window) and floor as in auraloss, so that figures compare with published ones.
_STFT_RESOLUTIONS = ((1024, 120, 600), (2048, 240, 1200), (512, 50, 240))
_STFT_POWER_FLOOR = 1e-8
_SPECTRUM_RESOLUTION_HZ = 3.0  # six bins across the lowest third octave

TONES_HZ = (1250, 2500, 5000)

_TONE_SAMPLES = 2**14
_SETTLING_SECONDS = 0.5
_AUDIBLE_HZ = (20, 20_000)
_CLEAR_FOLDS = 8


def mrstft_error(wet: Samples, predicted: Samples) -> float:
    """Spectral convergence plus mean log-magnitude distance, averaged over three resolutions."""
    return float(np.mean([_stft_error(wet, predicted, *resolution) for resolution in _STFT_RESOLUTIONS]))


def _stft_error(wet: Samples, predicted: Samples, size: int, hop: int, window: int) -> float:
    def magnitudes(samples: Samples) -> Iterator[Samples]:
        for batch in stft_batches(np.pad(samples, window // 2, "reflect"), hann(window), hop, size):
            yield np.maximum(np.abs(batch), np.float32(_STFT_POWER_FLOOR**0.5)).ravel()

    error_energy = wet_energy = log_distance = count = 0.0
    for target, output in zip(magnitudes(wet), magnitudes(predicted), strict=True):
        error_energy += energy(target - output)
        wet_energy += energy(target)
        log_distance += float(np.abs(np.log(output / target)).sum())
        count += len(target)
    return float(np.sqrt(energy_ratio(error_energy, wet_energy))) + log_distance / count


@dataclass(frozen=True)
class LongTermSpectra:
    """Long-term energy per frequency bin. Each array sums to its signal's energy."""

    frequencies_hz: Floats
    wet: Floats
    predicted: Floats
    error: Floats

    def octave_esr(self) -> dict[int, float]:
        return {
            centre: energy_ratio(self.error[bins].sum(), self.wet[bins].sum())
            for centre, bins in self._bands(OCTAVES_HZ, thirds=3)
        }

    def octave_error_share(self) -> dict[int, float]:
        return {
            centre: energy_ratio(self.error[bins].sum(), self.error.sum())
            for centre, bins in self._bands(OCTAVES_HZ, thirds=3)
        }

    def third_octave_difference_db(self) -> dict[int, float]:
        """Positive where the model has more energy than the device."""
        return {
            centre: ratio_db(self.predicted[bins].sum(), self.wet[bins].sum())
            for centre, bins in self._bands(THIRD_OCTAVES_HZ, thirds=1)
        }

    def _bands(self, centres_hz: tuple[int, ...], thirds: int) -> Iterator[tuple[int, slice]]:
        for nominal in centres_hz:
            if nominal < self.frequencies_hz[-1]:
                centre = 10 ** (round(10 * np.log10(nominal)) / 10)
                half_width = 10 ** (thirds / 20)
                low, high = np.searchsorted(self.frequencies_hz, [centre / half_width, centre * half_width])
                yield nominal, slice(low, high)


def long_term_spectra(wet: Samples, predicted: Samples, sample_rate: int) -> LongTermSpectra:
    size = 2 ** int(np.ceil(np.log2(sample_rate / _SPECTRUM_RESOLUTION_HZ)))
    window, hop = hann(size), size // 4
    # With this hop and padding the squared windows sum to a constant: every sample counts alike.
    batches = (stft_batches(np.pad(signal, size), window, hop, size) for signal in (wet, predicted))
    sums = np.zeros((3, size // 2 + 1))
    for target, output in zip(*batches, strict=True):
        for total, spectrum in zip(sums, (target, output, target - output), strict=True):
            total += (np.abs(spectrum) ** 2).sum(axis=0)
    sums[:, 1:-1] *= 2
    sums *= hop / (size * energy(window))
    return LongTermSpectra(np.arange(size // 2 + 1.0) * sample_rate / size, *sums)


def aliasing_db(
    play: Callable[[Samples], Samples],
    sample_rate: int,
    amplitude: float,
    tones_hz: Sequence[float] = TONES_HZ,
) -> float:
    """Audible energy off the harmonics over that on them, averaged over the tones."""
    tones = [tone for tone in tones_hz if tone < sample_rate / 2]
    return ratio_db(sum(_aliasing_ratio(play, sample_rate, amplitude, tone) for tone in tones), len(tones))


def tone_bin(tone_hz: float, sample_rate: int) -> int:
    """The nearest FFT bin at or above the tone whose folded harmonics all miss the true ones."""
    cycles = round(tone_hz * _TONE_SAMPLES / sample_rate)
    while any((fold * _TONE_SAMPLES + 2) % cycles <= 4 for fold in range(1, _CLEAR_FOLDS + 1)):
        cycles += 1
    return cycles


def _aliasing_ratio(
    play: Callable[[Samples], Samples], sample_rate: int, amplitude: float, tone_hz: float
) -> float:
    cycles = tone_bin(tone_hz, sample_rate)
    time = np.arange(round(_SETTLING_SECONDS * sample_rate) + _TONE_SAMPLES)
    output = play((amplitude * np.sin(2 * np.pi * cycles / _TONE_SAMPLES * time)).astype(np.float32))
    power = np.abs(np.fft.rfft(output[-_TONE_SAMPLES:].astype(np.float64) * hann(_TONE_SAMPLES))) ** 2
    bins = np.arange(len(power))
    hertz = bins * sample_rate / _TONE_SAMPLES
    audible = (hertz >= _AUDIBLE_HZ[0]) & (hertz <= _AUDIBLE_HZ[1])
    harmonic = (bins + 1) % cycles <= 2  # the window spreads each over three bins
    return energy_ratio(power[audible & ~harmonic].sum(), power[audible & harmonic].sum())
