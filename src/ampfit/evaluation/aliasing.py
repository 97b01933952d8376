"""Aliasing: what a model puts between the harmonics of a pure high tone."""

from collections.abc import Callable

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.evaluation.metrics import energy_ratio, ratio_db
from ampfit.evaluation.spectra import hann

TONES_HZ = (1250, 2500, 5000)

_SIZE = 2**14
_SETTLING_SECONDS = 0.5
_AUDIBLE_HZ = (20, 20_000)
_CLEAR_FOLDS = 8


def aliasing_db(play: Callable[[Samples], Samples], sample_rate: int, amplitude: float) -> float:
    """Audible energy off the harmonics over that on them, averaged over the tones."""
    tones = [tone for tone in TONES_HZ if tone < sample_rate / 2]
    return ratio_db(sum(_ratio(play, sample_rate, amplitude, tone) for tone in tones), len(tones))


def tone_bin(tone_hz: float, sample_rate: int) -> int:
    """The nearest FFT bin at or above the tone whose folded harmonics all miss the true ones."""
    cycles = round(tone_hz * _SIZE / sample_rate)
    while any((fold * _SIZE + 2) % cycles <= 4 for fold in range(1, _CLEAR_FOLDS + 1)):
        cycles += 1
    return cycles


def _ratio(play: Callable[[Samples], Samples], sample_rate: int, amplitude: float, tone_hz: float) -> float:
    cycles = tone_bin(tone_hz, sample_rate)
    time = np.arange(round(_SETTLING_SECONDS * sample_rate) + _SIZE)
    answer = play((amplitude * np.sin(2 * np.pi * cycles / _SIZE * time)).astype(np.float32))[-_SIZE:]
    power = np.abs(np.fft.rfft(answer.astype(np.float64) * hann(_SIZE))) ** 2
    bins = np.arange(len(power))
    hertz = bins * sample_rate / _SIZE
    audible = (hertz >= _AUDIBLE_HZ[0]) & (hertz <= _AUDIBLE_HZ[1])
    harmonic = (bins + 1) % cycles <= 2  # the window spreads each over three bins
    return energy_ratio(power[audible & ~harmonic].sum(), power[audible & harmonic].sum())
