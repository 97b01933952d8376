"""How the wet level follows the dry level: the wrong way round, or cut off by a gate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.capture.spectra import LOW_RATE, Values, batches_of_spectra, decibels, power, stretches

_FRAME, _HOP = 768, 384
FRAME_SECONDS = _HOP / LOW_RATE
_BAND_EDGES_HZ = np.array([60, 160, 320, 640, 1200, 2000, 2800, 3600])


@dataclass(frozen=True)
class Levels:
    """Power in frames x bands, in the recording's own units."""

    dry: Values
    wet: Values


def band_levels(dry_low: Samples, wet_low: Samples) -> Levels:
    def bands(low: Samples) -> Values:
        edges = _BAND_EDGES_HZ * _FRAME // LOW_RATE
        batches = (power(batch.astype(np.complex128)) for batch in batches_of_spectra(low, _FRAME, _HOP))
        sums = [np.add.reduceat(batch, edges, axis=1)[:, :-1] for batch in batches]
        return np.asarray(np.concatenate(sums) + 1e-30)

    return Levels(bands(dry_low), bands(wet_low))


def joined(levels: Sequence[Levels]) -> Levels:
    return Levels(np.concatenate([one.dry for one in levels]), np.concatenate([one.wet for one in levels]))


def looks_swapped(low_pairs: Sequence[tuple[Samples, Samples]]) -> bool:
    """A vote among short stretches, within each of which the style of playing is much the same."""
    votes = [_widens(dry, wet) for dry, wet in stretches(low_pairs, 8, 40)]
    return sum(votes) > 0.4 * len(votes)


def _widens(dry: Samples, wet: Samples) -> bool:
    """Distortion squeezes the dynamics and flattens the waveform, so a reversed pair does the opposite.

    A resonant body widens the dynamics a little too, but it does not sharpen the waveform.
    """
    levels = band_levels(dry, wet)
    expected_db, wet_db = _expected_and_wet_db(levels)
    sounding = (expected_db > _loud_db(expected_db) - 35) & (wet_db > _loud_db(wet_db) - 35)
    if sounding.sum() < 20:
        return False
    expected_range, dry_range, wet_range = (
        float(np.ptp(np.quantile(one[sounding], [0.3, 0.97]))) + 1e-9
        for one in (expected_db, decibels(levels.dry.sum(axis=1)), wet_db)
    )
    widening = (wet_range - 0.7) / min(dry_range, expected_range)
    sharpening = _peakiness(wet) / _peakiness(dry)
    if widening > 3 and wet_range - 0.7 > 1.1 * expected_range:
        return sharpening > 0.8 or wet_range - 0.7 > 2 * expected_range
    return widening > 1.15 and sharpening > 1.08 and widening * sharpening > 1.5


def _loud_db(levels_db: Values) -> float:
    return float(max(np.quantile(levels_db, 0.95), levels_db.max() - 20))


def _peakiness(low: Samples) -> float:
    """The median kurtosis of the frames that sound."""
    frames = low[: len(low) // _FRAME * _FRAME].reshape(-1, _FRAME).astype(np.float64)
    squares = np.square(frames - frames.mean(axis=1, keepdims=True))
    powers = squares.mean(axis=1)
    loud = powers > 0.03 * powers.mean()
    return float(np.median(np.square(squares[loud]).mean(axis=1) / powers[loud] ** 2))


def gated_frames(levels: Levels) -> NDArray[np.bool_]:
    """Frames where the wet signal has dropped out, though the dry one sounds. A mere few do not count."""
    expected_db, wet_db = _expected_and_wet_db(levels)
    gain_db = wet_db - expected_db
    loud_db = _loud_db(expected_db)
    usual_gain_db = np.median(gain_db[expected_db > loud_db - 10])
    # A device need not pass on the dry signal's own hiss, but only a gate makes digital silence of it.
    above_hiss = expected_db > max(loud_db - 45, np.quantile(expected_db, 0.01) + 6)
    shut = (above_hiss & (gain_db < usual_gain_db - 18)) | (
        (expected_db > loud_db - 60) & (gain_db < usual_gain_db - 45)
    )
    shut[: int(np.argmin(shut))] = False  # a recorder that started late is no gate
    return np.asarray(shut & (shut.sum() * FRAME_SECONDS > 0.2) & (shut.mean() > 0.004))


def _expected_and_wet_db(levels: Levels) -> tuple[Values, Values]:
    """The level that a plain equaliser in the device's place would give, and the real one."""
    gains = levels.wet.sum(axis=0) / levels.dry.sum(axis=0)
    limited = np.minimum(gains, 100 * levels.wet.sum() / levels.dry.sum())
    return decibels(levels.dry @ limited), decibels(levels.wet.sum(axis=1))
