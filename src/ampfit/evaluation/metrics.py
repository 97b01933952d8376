"""Errors between the device's signal and a model's, sample by sample. All stay finite on silence."""

import math

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.dsp.weighting import loudness_lufs

Floats = NDArray[np.float64]

ENERGY_FLOOR = 1e-20  # far under one bit of one 24-bit sample, so only digital silence meets it
DECIBEL_LIMIT = 150.0  # about the range of float32

_BOOTSTRAP_DRAWS = 2000
_BOOTSTRAP_BLOCK_SECONDS = 1.0
_BOOTSTRAP_FEWEST_BLOCKS = 10


def _inner(first: Samples, second: Samples) -> float:
    """Summed in float64, without a float64 copy of either."""
    return float(np.einsum("i,i->", first, second, dtype=np.float64))


def energy(samples: Samples) -> float:
    return _inner(samples, samples)


def energy_ratio(error_energy: float, wet_energy: float) -> float:
    return float(error_energy) / max(float(wet_energy), ENERGY_FLOOR)


def ratio_db(numerator: float, denominator: float) -> float:
    """A ratio of energies in decibels, within `DECIBEL_LIMIT`. Silence over silence is 0 dB."""
    decibels = 10 * math.log10(max(numerator, ENERGY_FLOOR) / max(denominator, ENERGY_FLOOR))
    return min(max(decibels, -DECIBEL_LIMIT), DECIBEL_LIMIT)


def block_energies(samples: Samples, block_samples: int) -> Floats:
    """The energy of each block. The last block may be shorter."""
    whole = len(samples) // block_samples * block_samples
    blocks = samples[:whole].reshape(-1, block_samples)
    energies: Floats = np.einsum("ij,ij->i", blocks, blocks, dtype=np.float64)
    return energies if whole == len(samples) else np.append(energies, energy(samples[whole:]))


def esr(wet: Samples, predicted: Samples) -> float:
    """Error-to-signal ratio: pooled, with no pre-emphasis, gain fit or re-alignment."""
    return energy_ratio(energy(wet - predicted), energy(wet))


def esr_range(wet: Samples, predicted: Samples, sample_rate: int) -> tuple[float, float]:
    """The 2.5th and 97.5th percentiles of the ESR when the part's blocks are resampled.

    This is no confidence interval: a part says little about playing that it does not hold.
    """
    longest = round(_BOOTSTRAP_BLOCK_SECONDS * sample_rate)
    block = max(1, min(longest, len(wet) // _BOOTSTRAP_FEWEST_BLOCKS))
    errors, signals = block_energies(wet - predicted, block), block_energies(wet, block)
    draws = np.random.default_rng(0).integers(len(errors), size=(_BOOTSTRAP_DRAWS, len(errors)))
    error_sums, signal_sums = errors[draws].sum(axis=1), signals[draws].sum(axis=1)
    sounding = signal_sums > ENERGY_FLOOR
    pooled = energy_ratio(errors.sum(), signals.sum())
    if not sounding.any():
        return pooled, pooled
    low, high = np.percentile(error_sums[sounding] / signal_sums[sounding], [2.5, 97.5])
    return float(low), float(high)


def peak_error(wet: Samples, predicted: Samples) -> float:
    return float(np.abs(wet - predicted).max())


def mean_absolute_error(wet: Samples, predicted: Samples) -> float:
    return float(np.abs(wet - predicted).mean(dtype=np.float64))


def dc_error(wet: Samples, predicted: Samples) -> float:
    """The share of ESR that is a constant offset: mean(error)² / mean(wet²)."""
    offset = float((wet - predicted).mean(dtype=np.float64))
    return energy_ratio(len(wet) * offset**2, energy(wet))


def si_sdr_db(wet: Samples, predicted: Samples) -> float:
    """Scale-invariant signal-to-distortion ratio. A silent prediction of sound scores the worst."""
    gain = _inner(wet, predicted) / max(energy(wet), ENERGY_FLOOR)
    if gain == 0 and energy(wet) > 0:
        return -DECIBEL_LIMIT
    target = wet * np.float32(gain)
    return ratio_db(energy(target), energy(predicted - target))


def loudness_error_lu(wet: Samples, predicted: Samples, sample_rate: int) -> float:
    """Positive when the model is louder. Both get one gain first, so a quiet capture is not gated away."""
    gain = np.float32(1 / max(float(np.abs(wet).max()), 1e-6))
    return loudness_lufs(predicted * gain, sample_rate) - loudness_lufs(wet * gain, sample_rate)
