"""How the wet signal follows the dry one in level and tone: the wrong way round, cut off by a gate, or
differently from take to take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.capture.spectra import (
    LOW_RATE,
    Values,
    batches_of_spectra,
    correlate,
    decibels,
    power,
    spectra_of,
    stretches,
)

_FRAME, _HOP = 768, 384
FRAME_SECONDS = _HOP / LOW_RATE
_BAND_EDGES_HZ = np.array([60, 160, 320, 640, 1200, 2000, 2800, 3600])

_SWAPPED = 0.6  # pairs the right way round reach 0.4

_MOST_FRAMES = 400
_FEWEST_MATCHES = 10
_MATCH_DB = (3.5, 6.0)  # how far apart two frames' dry bands may be: always, and if few are nearer
_MOST_REFERENCES = 12
LEVEL_DB = 1.5
TONE_DB = 2.5


@dataclass(frozen=True)
class FrameLevels:
    """Power in frames x bands, in the recording's own units."""

    dry: Values
    wet: Values


def band_levels(dry_low: Samples, wet_low: Samples) -> FrameLevels:
    def bands(low: Samples) -> Values:
        edges = _BAND_EDGES_HZ * _FRAME // LOW_RATE
        batches = (power(batch.astype(np.complex128)) for batch in batches_of_spectra(low, _FRAME, _HOP))
        sums = [np.add.reduceat(batch, edges, axis=1)[:, :-1] for batch in batches]
        return np.asarray(np.concatenate(sums) + 1e-30)

    return FrameLevels(bands(dry_low), bands(wet_low))


def joined(levels: Sequence[FrameLevels]) -> FrameLevels:
    return FrameLevels(
        np.concatenate([one.dry for one in levels]), np.concatenate([one.wet for one in levels])
    )


def looks_swapped(low_pairs: Sequence[tuple[Samples, Samples]]) -> bool:
    """Judged on short stretches, within each of which the style of playing is much the same."""
    found = [one for dry, wet in stretches(low_pairs, 8, 12) if (one := _undistortion(dry, wet))]
    if not found:
        return False
    widening, sharpening, clearing = np.median(found, axis=0)
    return bool(widening + sharpening + clearing > _SWAPPED and widening > 0 and clearing > 0)


def _undistortion(dry: Samples, wet: Samples) -> tuple[float, float, float] | None:
    """Distortion evens out the level, flattens the waveform and fills the gaps between partials. These are
    the logarithms of how much the pair does the opposite of each. A filter or a body does little of any."""
    levels = band_levels(dry, wet)
    expected_db, wet_db = _expected_and_wet_db(levels)
    sounding = (expected_db > _loud_db(expected_db) - 35) & (wet_db > _loud_db(wet_db) - 35)
    if (held := sounding[3:] & sounding[:-3]).sum() < 20:
        return None
    *dry_moves, wet_moves = (
        np.abs(one[3:] - one[:-3])[held].mean() + 0.05
        for one in (expected_db, decibels(levels.dry.sum(axis=1)), wet_db)
    )
    return (
        float(np.log(wet_moves / min(dry_moves))),
        float(np.log(_peakiness(wet) / _peakiness(dry))),
        _flatness(dry, sounding) - _flatness(wet, sounding),
    )


def _flatness(low: Samples, frames: NDArray[np.bool_]) -> float:
    """The logarithm of the spectral flatness within bands of 250 Hz, which an equaliser hardly moves."""
    bands = power(spectra_of(low, _FRAME, _HOP))[frames, 12:300].reshape(-1, 12, 24) + 1e-12
    return float(np.median((np.log(bands).mean(axis=2) - np.log(bands.mean(axis=2))).mean(axis=1)))


def _loud_db(levels_db: Values) -> float:
    return float(max(np.quantile(levels_db, 0.95), levels_db.max() - 20))


def _peakiness(low: Samples) -> float:
    """The median kurtosis of the frames that sound."""
    frames = low[: len(low) // _FRAME * _FRAME].reshape(-1, _FRAME).astype(np.float64)
    squares = np.square(frames - frames.mean(axis=1, keepdims=True))
    powers = squares.mean(axis=1)
    loud = powers > 0.03 * powers.mean()
    return float(np.median(np.square(squares[loud]).mean(axis=1) / powers[loud] ** 2))


def gated_frames(levels: FrameLevels) -> NDArray[np.bool_]:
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


def _expected_and_wet_db(levels: FrameLevels) -> tuple[Values, Values]:
    """The level that a plain equaliser in the device's place would give, and the real one."""
    gains = levels.wet.sum(axis=0) / levels.dry.sum(axis=0)
    limited = np.minimum(gains, 100 * levels.wet.sum() / levels.dry.sum())
    return decibels(levels.dry @ limited), decibels(levels.wet.sum(axis=1))


@dataclass(frozen=True)
class Difference:
    """A take against the most typical one: in level, and in tone (its second worst band)."""

    take: str
    other: str
    level_db: float
    tone_db: float


def disagreements(levels: Mapping[str, FrameLevels]) -> list[Difference]:
    """Distortion depends on the playing, so only frames whose dry spectra are alike are compared."""
    frames = {name: loud_frames_db(one) for name, one in levels.items()}
    references = sorted(frames, key=lambda name: -len(levels[name].dry))[:_MOST_REFERENCES]
    table = {
        reference: [_difference(name, reference, frames) for name in frames if name != reference]
        for reference in references
    }
    known = {reference: [one for one in row if one] for reference, row in table.items()}

    def typical(reference: str) -> float:
        return sum(max(0.2, 3 - abs(one.level_db) - one.tone_db / 2) for one in known[reference])

    differences = known[max(references, key=typical)]
    return [one for one in differences if abs(one.level_db) > LEVEL_DB or one.tone_db > TONE_DB]


def loud_frames_db(levels: FrameLevels) -> tuple[Values, Values]:
    total = levels.dry.sum(axis=1)
    loud = np.flatnonzero(total >= 3e-3 * np.quantile(total, 0.95))
    loud = loud[:: 1 + len(loud) // _MOST_FRAMES]
    # A band far below the rest holds little but noise and leakage.
    dry, wet = (one[loud] + 1e-4 * one[loud].sum(axis=1, keepdims=True) for one in (levels.dry, levels.wet))
    return decibels(dry), decibels(wet)


def _difference(name: str, other: str, frames: Mapping[str, tuple[Values, Values]]) -> Difference | None:
    gap = gap_between(frames[name], frames[other])
    return Difference(name, other, *gap) if gap else None


def gap_between(frames: tuple[Values, Values], others: tuple[Values, Values]) -> tuple[float, float] | None:
    """In level and in tone, over the frames that are alike. None if too few are."""
    (dry, wet), (other_dry, other_wet) = frames, others
    squares = (dry**2).sum(axis=1)[:, None] + (other_dry**2).sum(axis=1) - 2 * dry @ other_dry.T
    distances = np.sqrt(np.maximum(squares, 0) / dry.shape[1])
    nearest = distances.min(axis=1)
    mine = np.flatnonzero(nearest < np.clip(np.quantile(nearest, 0.4), *_MATCH_DB))
    theirs = distances.argmin(axis=1)[mine]
    if len(np.unique(theirs)) < _FEWEST_MATCHES:
        return None

    def with_total(bands_db: Values) -> Values:
        return np.column_stack([bands_db, decibels((10 ** (bands_db / 10)).sum(axis=1))])

    wet_gap = with_total(wet[mine]) - with_total(other_wet[theirs])
    dry_gap = with_total(dry[mine]) - with_total(other_dry[theirs])
    # A clean device passes the dry difference on, and a saturated one does not. To avoid false alarms, take
    # the quartiles under both assumptions, and keep the one nearest to zero.
    gaps = [wet_gap - dry_gap] if _is_clean(dry, wet) else [wet_gap - dry_gap, wet_gap]
    readings = np.concatenate([np.quantile(gap, [0.25, 0.75], axis=0) for gap in gaps])
    sure = np.clip(0, readings.min(axis=0), readings.max(axis=0))
    return float(sure[-1]), float(np.sort(np.abs(sure[:-1]))[-2])


def _is_clean(dry_db: Values, wet_db: Values) -> bool:
    return bool(np.median(np.std(wet_db - dry_db, axis=0) / (np.std(dry_db, axis=0) + 1e-9)) < 0.3)


def inverted_takes(whitened: Mapping[str, Sequence[tuple[Samples, Samples]]]) -> list[str]:
    """The takes whose response is the mirror image of most of the others'."""
    responses = {}
    for name, pairs in whitened.items():
        dry, wet = max(pairs, key=lambda pair: len(pair[0]))
        response = correlate(dry, wet, 0, min(len(dry), 60 * LOW_RATE), 0, 64)
        responses[name] = response / (np.linalg.norm(response) + 1e-30)
    first = next(iter(responses.values()))
    mirrored = [name for name, response in responses.items() if response @ first < -0.5]
    return mirrored if 2 * len(mirrored) <= len(responses) else [n for n in responses if n not in mirrored]
