"""A volume or tone knob that moved within a take.

The wet signal's band levels are regressed on the dry signal's, and a step in what is left proposes a time.
Other playing makes such steps too, so like frames from both sides must then differ as well.
"""

from dataclasses import dataclass

import numpy as np

from ampfit.capture.checks.dynamics import LEVEL_DB, TONE_DB, FrameLevels, gap_between, loud_frames_db
from ampfit.capture.spectra import Values, decibels

_FEWEST_FRAMES = 50  # of playing, on either side: 2.4 s
_MOST_EDGES = 160
_BAND_SHARE, _LEVEL_SHARE = 0.3, 0.5  # that a step must explain; a change of playing reaches 0.2 and 0.4


@dataclass(frozen=True)
class Change:
    """From `frame`, until `back_frame` if the knob was turned back. No `tone_db`: only the level moved."""

    frame: int
    back_frame: int | None
    level_db: float
    tone_db: float | None


def find_change(levels: FrameLevels) -> Change | None:
    total = levels.dry.sum(axis=1)
    loud = np.flatnonzero(total >= 3e-3 * np.quantile(total, 0.98))
    if len(loud) < 2 * _FEWEST_FRAMES + 10:
        return None
    start, stop, steps_db, shares = _best_step(_causes(levels.dry)[loud], _bands_db(levels.wet)[loud])
    # As between takes, the tone's figure is that of the second worst band.
    level_db, tone_db = float(steps_db[-1]), float(np.sort(np.abs(steps_db[:-1]))[-2])
    clearness = max(np.sort(shares[:-1])[-2] / _BAND_SHARE, shares[-1] / _LEVEL_SHARE)
    if clearness < 1 or (abs(level_db) < LEVEL_DB and tone_db < TONE_DB):
        return None
    inside = (np.arange(len(total)) >= loud[start]) & (np.arange(len(total)) <= loud[stop - 1])
    sides = (FrameLevels(levels.dry[side], levels.wet[side]) for side in (inside, ~inside))
    gap = gap_between(*map(loud_frames_db, sides))
    if (max(abs(gap[0]), gap[1]) < 1) if gap else (clearness < 1.3):
        return None
    only_level = np.ptp(np.sort(steps_db[:-1])[1:-1]) < abs(level_db) / 2
    back = int(loud[stop]) if stop < len(loud) else None
    return Change(int(loud[start]), back, level_db, None if only_level else tone_db)


def _best_step(causes: Values, levels_db: Values) -> tuple[int, int, Values, Values]:
    """The frames whose own offset explains most of what `causes` leave, and for each column of `levels_db`
    that offset and the share that it explains."""
    count = len(causes)
    basis, sizes, _ = np.linalg.svd(causes - causes.mean(axis=0), full_matrices=False)
    basis = np.column_stack([np.full(count, count**-0.5), basis[:, sizes > 1e-3 * sizes[0]]])
    left = levels_db - basis @ (basis.T @ levels_db)
    edges = np.unique(np.linspace(0, count, _MOST_EDGES).astype(int))
    starts, stops = (edges[index] for index in np.triu_indices(len(edges), 1))
    long_enough = (starts >= _FEWEST_FRAMES) & (stops - starts >= _FEWEST_FRAMES)
    long_enough &= (stops == count) | (stops <= count - _FEWEST_FRAMES)
    starts, stops = starts[long_enough], stops[long_enough]
    sums = (np.cumsum(np.pad(one, ((1, 0), (0, 0))), axis=0) for one in (left, basis))
    inside, explained = (one[stops] - one[starts] for one in sums)
    # The energy of the step itself, less what the causes can imitate.
    own = stops - starts - (explained**2).sum(axis=1) + 1
    shares = inside**2 / own[:, None] / ((left**2).sum(axis=0) + 0.05 * count)
    best = int((shares.mean(axis=1) * np.where(stops == count, 1, 0.8)).argmax())
    return int(starts[best]), int(stops[best]), inside[best] / own[best], shares[best]


def _bands_db(bands: Values) -> Values:
    total = bands.sum(axis=1, keepdims=True)
    return decibels(np.column_stack([bands + 1e-4 * total, total]))


def _causes(dry: Values) -> Values:
    bands = _bands_db(dry)
    # Each is the level after another filter, such as a device may have before it clips.
    tilted = decibels(dry @ (4.0 ** np.outer(np.arange(dry.shape[1]), [0, 0.5, 1])))
    tilted -= np.quantile(tilted, 0.8, axis=0)
    tilted = np.maximum(tilted, -50)
    around = [np.roll(tilted[:, 0], frames) for frames in (-1, 1, 3, 8)]
    return np.column_stack([bands, tilted, tilted**2 / 20, *around])
