"""Faults that show in one signal alone, before it is resampled."""

import numpy as np

from ampfit.audio.signal import Samples

_FULL_SCALE = 0.995
_FLAT = 1e-4  # three 16-bit steps: room for dither
_CORNER = 1e-3
_MOST_SLOWING = 2.5  # from one step to the next, on the way into a flat top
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
    if not len(starts):
        return starts
    near, middle, far = (np.abs(samples[starts - back] - rail) for back in (1, 2, 3))
    slows_down = np.median((far - middle) / (np.abs(middle - near) + 1e-9)) > _MOST_SLOWING
    return starts if np.median(middle) > _CORNER and not slows_down else starts[:0]


def dc_offset(samples: Samples, sample_rate: int) -> float:
    """The level that the signal rests at, or 0 if that is negligible.

    Read in the quietest stretches, because lopsided distortion has a mean of its own, which is the device's.
    """
    size = sample_rate // 5
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    means = blocks.mean(axis=1, dtype=np.float64)
    powers = np.array([block.var() for block in blocks], np.float64)
    quiet = powers <= np.quantile(powers, 0.2)
    offset = float(np.median(means[quiet]))
    is_rest = abs(offset) > 2 * np.sqrt(np.median(powers[quiet]))
    is_everywhere = np.median(np.abs(means - offset)) < 0.5 * abs(offset)
    matters = abs(offset) > _SMALLEST_OFFSET * np.sqrt(powers.mean())
    return offset if matters and (is_rest or is_everywhere) else 0.0
