"""Which envelope a frame gets: the thesis's table, and a check on its answer."""

import numpy as np
from scipy import fft

from ampfit.analysis.descriptors import NOISY_SHARE, Frame, Modulation, hann, noisy_share
from ampfit.analysis.harmonics import Envelope, fit_harmonics, weighted_basis

_RIVALS = tuple(Envelope("degree", degree) for degree in (1, 2, 3, 6))
_NOISE_PERIODS = 5  # as in the thesis's frames, for which its 80% was set
_CLEARLY_BETTER = 0.8


def table_envelope(modulation: Modulation, noisy: bool) -> Envelope:
    """The table of Ruiz Esquiroz (2010), section 7."""
    if modulation == "transient":
        return Envelope("breaks", 5)
    return Envelope("degree", 6 if modulation == "much" else 2 if noisy else 3)


def is_noisy(frame: Frame, period_samples: float, harmonics: int) -> bool:
    length = round(_NOISE_PERIODS * period_samples)
    middle = frame[(len(frame) - length) // 2 :][:length]
    return noisy_share(middle, (harmonics + 0.5) / period_samples) > NOISY_SHARE


def checked_fit(frame: Frame, phase: Frame, harmonics: int, proposed: Envelope) -> tuple[Envelope, Frame]:
    """Keep the table's envelope unless another is clearly nearer to the noiseless signal.

    The table cannot see vibrato, nor how loud the noise is. Mallows's Cp weighs both.
    """
    fits = fit_harmonics(frame, phase, harmonics, (*_RIVALS, proposed))
    window = hann(len(frame))
    # Noise is seldom white, so only the band that the harmonics cover says how much of it a fit follows.
    bins = round((harmonics + 0.5) * (phase[-1] - phase[0]) / (2 * np.pi))
    band_freedom = window.mean() * 2 * bins
    misfit = {key: _band_energy(np.sqrt(window) * (frame - fit), bins) for key, fit in fits.items()}
    freedom = {key: 2 * harmonics * _freedom(key, window) for key in fits}
    noise = min(misfit[key] / (band_freedom - freedom[key]) for key in fits)
    error = {key: misfit[key] + noise * (2 * freedom[key] - band_freedom) for key in fits}
    best = min(error, key=error.__getitem__)
    chosen = best if error[best] < _CLEARLY_BETTER * error[proposed] else proposed
    return chosen, fits[chosen]


def _band_energy(frame: Frame, bins: int) -> float:
    return float(2 * np.sum(np.abs(fft.rfft(frame)[:bins]) ** 2) / len(frame))


def _freedom(envelope: Envelope, window: Frame) -> float:
    """The windowed energy that one carrier's envelope takes from noise of unit variance."""
    return float(np.square(weighted_basis(envelope, len(window))).sum(axis=0) @ window)
