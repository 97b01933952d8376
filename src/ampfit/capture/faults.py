"""Faults that show in one signal alone, before it is resampled."""

import numpy as np

from ampfit.audio.signal import Samples

_FULL_SCALE = 0.995
_FLAT = 1e-4  # three 16-bit steps: room for dither
_CORNER = 1e-3
_FEWEST_CLIPPED_RUNS = 3
_SMALLEST_OFFSET = 0.02  # of the signal's RMS


def first_not_finite(samples: Samples) -> int | None:
    # Beyond 1e12 the numbers are damage, not audio, and their squares would overflow.
    usable = (samples > -1e12) & (samples < 1e12)
    return None if usable.all() else int(np.argmin(usable))


def is_silent(samples: Samples) -> bool:
    """Constant, or nothing but one step of 16-bit dither either way."""
    span = float(samples.max() - samples.min())
    return span < 1e-7 or (
        span <= 2 / 32768 and len(np.unique(samples[:: 1 + len(samples) // 9973])) in (2, 3)
    )


def clipped_runs(samples: Samples) -> np.ndarray:
    """Where the signal runs into a flat top at full scale.

    A device's own clipping lies below full scale, or is rounded by its filters, or creeps up to its limit.
    """
    starts = [_flat_tops(samples, float(rail)) for rail in (samples.max(), samples.min())]
    runs = np.sort(np.concatenate(starts))
    return runs if len(runs) >= _FEWEST_CLIPPED_RUNS else runs[:0]


def _flat_tops(samples: Samples, rail: float) -> np.ndarray:
    if not _FULL_SCALE <= abs(rail) <= 1 + _FLAT:
        return np.zeros(0, int)
    flat = samples >= rail - _FLAT if rail > 0 else samples <= rail + _FLAT
    starts = np.flatnonzero(~flat[1:-3] & flat[2:-2] & flat[3:-1] & flat[4:]) + 2
    has_corners = len(starts) and np.median(np.abs(samples[starts - 2] - rail)) > _CORNER
    return starts if has_corners else starts[:0]


def dc_offset(samples: Samples, sample_rate: int) -> float:
    """The level that the signal rests at, or 0 if that is negligible.

    Read in the quietest stretches, because lopsided distortion has a mean of its own, which is the device's.
    """
    size = sample_rate // 5
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    means = blocks.mean(axis=1, dtype=np.float64)
    powers = np.array([block.var() for block in blocks], np.float64)
    quiet = means[powers <= np.quantile(powers, 0.2)]
    offset = float(np.median(quiet))
    scatter = float(np.median(np.abs(quiet - offset)))
    return offset if abs(offset) > max(_SMALLEST_OFFSET * np.sqrt(powers.mean()), 3 * scatter) else 0.0
