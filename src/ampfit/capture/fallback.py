"""The lag of pairs that are related, though their waveforms cannot be followed block by block."""

import numpy as np
from scipy import fft, signal
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ampfit.audio.signal import Samples
from ampfit.capture.spectra import LOW_RATE, batches_of_spectra, excerpt, power, spectra_of
from ampfit.capture.tracking import MAX_LAG_SECONDS

_FRAME, _HOP = 256, 64
_LONGEST = 90 * LOW_RATE  # more adds nothing to one lag
_SWEEP_BINS = 15
_ALIKE = 0.11  # share of the attacks that coincide; other playing seldom reaches it
_OCTAVE_EDGES = [2, 4, 8, 16, 32, 64, 112]


def is_sweeps(dry_low: Samples) -> bool:
    """Whether the signal is one sine at a time that glides. Played notes hold their pitch."""
    shares, pitches, levels = [], [], []
    for spectra in batches_of_spectra(dry_low, _FRAME, _FRAME):
        powers = power(spectra)
        levels.append(powers.sum(axis=1))
        shares.append(uniform_filter1d(powers, _SWEEP_BINS, mode="constant").max(axis=1) * _SWEEP_BINS)
        pitches.append(powers.argmax(axis=1))
    level, share, pitch = (np.concatenate(one) for one in (levels, shares, pitches))
    sounding = level > 1e-3 * level.mean()
    if not sounding.any() or np.mean(share[sounding] > 0.999 * level[sounding]) < 0.7:
        return False
    return len(np.unique(pitch[sounding] // 8)) >= 10


def lag_of_sweeps(dry_low: Samples, wet_low: Samples) -> int | None:
    """By one deconvolution of the whole. A sweep's harmonics arrive first, so the strongest peak counts."""
    dry, wet = dry_low[:_LONGEST], wet_low[: _LONGEST + MAX_LAG_SECONDS * LOW_RATE]
    size = fft.next_fast_len(len(dry) + len(wet), real=True)
    dry_spectrum = fft.rfft(dry, size)
    # Smoothed, or the gaps in the spectrum of a repeated sweep would be filled with noise.
    level = uniform_filter1d(power(dry_spectrum).astype(np.float64), 20 * size // LOW_RATE)
    response = fft.irfft(fft.rfft(wet, size) * dry_spectrum.conj() / (level + 1e-3 * level.mean()), size)
    reach = MAX_LAG_SECONDS * LOW_RATE
    lags = np.arange(-min(reach, len(dry) - 1), min(reach, len(wet)))
    lag = int(lags[np.abs(response[lags]).argmax()])
    return lag if _glides_along(dry, excerpt(wet, lag, len(dry))) else None


def _glides_along(dry: Samples, wet: Samples) -> bool:
    """Whether the wet signal's strongest partial is mostly the dry sine."""
    dry_power, wet_power = (power(spectra_of(one, _FRAME, _FRAME)) for one in (dry, wet))
    level = dry_power.sum(axis=1)
    same = np.abs(dry_power.argmax(axis=1) - wet_power.argmax(axis=1)) <= 1
    return bool(same[level > 1e-3 * level.mean()].mean() > 0.5)


def lag_of_attacks(dry_low: Samples, wet_low: Samples) -> int | None:
    """To within some milliseconds, from when each octave grows louder, which a vibrato leaves alone."""
    dry, wet = _attacks(dry_low[:_LONGEST]), _attacks(wet_low[: _LONGEST + MAX_LAG_SECONDS * LOW_RATE])
    fit = signal.fftconvolve(wet, dry[::-1], axes=0).sum(axis=1)
    lags = (np.arange(len(fit)) - len(dry) + 1) * _HOP
    best = int(np.where(np.abs(lags) <= MAX_LAG_SECONDS * LOW_RATE, fit, -np.inf).argmax())
    return int(lags[best]) if fit[best] > _ALIKE * min(np.sum(dry**2), np.sum(wet**2)) else None


def _attacks(low: Samples) -> Samples:
    batches = batches_of_spectra(low, _FRAME, _HOP)
    bands = np.concatenate([np.add.reduceat(power(one), _OCTAVE_EDGES, axis=1)[:, :-1] for one in batches])
    levels = np.log(bands + 1e-3 * maximum_filter1d(bands, 250, axis=0) + 1e-6)
    changes = np.diff(levels, axis=0)
    return np.asarray(np.tanh(changes / (2 * changes.std(axis=0) + 1e-9)))
