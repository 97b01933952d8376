"""Whether all takes went through the same device, set the same way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.capture.dynamics import Levels
from ampfit.capture.spectra import LOW_RATE, Values, correlate, decibels

_MOST_FRAMES = 400
_FEWEST_MATCHES = 10
_MATCH_DB = (3.5, 6.0)  # how far apart two frames' dry bands may be: always, and if few are nearer
_MOST_JUDGES = 12
LEVEL_DB = 1.5
_TONE_DB = 2.5


@dataclass(frozen=True)
class Difference:
    """A take against the most typical one: in level, and in tone (its second worst band)."""

    take: str
    other: str
    level_db: float
    tone_db: float


def disagreements(levels: Mapping[str, Levels]) -> list[Difference]:
    """Distortion depends on the playing, so only frames whose dry spectra are alike are compared."""
    frames = {name: _loud_frames_db(one) for name, one in levels.items()}
    judges = sorted(frames, key=lambda name: -len(levels[name].dry))[:_MOST_JUDGES]
    table = {
        judge: [_difference(name, judge, frames) for name in frames if name != judge] for judge in judges
    }
    known = {judge: [one for one in row if one] for judge, row in table.items()}

    def typical(judge: str) -> float:
        return sum(max(0.2, 3 - abs(one.level_db) - one.tone_db / 2) for one in known[judge])

    differences = known[max(judges, key=typical)]
    return [one for one in differences if abs(one.level_db) > LEVEL_DB or one.tone_db > _TONE_DB]


def _loud_frames_db(levels: Levels) -> tuple[Values, Values]:
    total = levels.dry.sum(axis=1)
    loud = np.flatnonzero(total >= 3e-3 * np.quantile(total, 0.95))
    loud = loud[:: 1 + len(loud) // _MOST_FRAMES]
    # A band far below the rest holds little but noise and leakage.
    dry, wet = (one[loud] + 1e-4 * one[loud].sum(axis=1, keepdims=True) for one in (levels.dry, levels.wet))
    return decibels(dry), decibels(wet)


def _difference(name: str, other: str, frames: Mapping[str, tuple[Values, Values]]) -> Difference | None:
    (dry, wet), (other_dry, other_wet) = frames[name], frames[other]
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
    # A clean device passes the dry gap on and a saturated one does not, and only what most frames agree
    # on counts: of all these readings, take the one nearest to zero.
    gaps = [wet_gap - dry_gap] if _is_clean(dry, wet) else [wet_gap - dry_gap, wet_gap]
    readings = np.concatenate([np.quantile(gap, [0.25, 0.75], axis=0) for gap in gaps])
    sure = np.clip(0, readings.min(axis=0), readings.max(axis=0))
    return Difference(name, other, float(sure[-1]), float(np.sort(np.abs(sure[:-1]))[-2]))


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
