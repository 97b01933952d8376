"""Where the attacks, sustained notes, decays and silences of a performance are."""

from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ampfit.audio.signal import Samples

_STEP_SECONDS = 0.005
_FRAME_STEPS = 6  # 30 ms: over two periods of a low E
_ATTACK_STEPS = 8
_ATTACK_RISE_DB = 4.0
_DECAY_FALL_DB = 10.0
_SILENCE_DB = 55.0  # below the loudest frame
_SILENCE_DBFS = -90.0


class Phase(IntEnum):
    ATTACK = 0
    SUSTAIN = 1
    DECAY = 2
    SILENCE = 3


def label_samples(dry: Samples, sample_rate: int) -> NDArray[np.uint8]:
    """The `Phase` of each sample.

    An attack is the 40 ms after the level, or the treble's level, jumps by 4 dB. A note then sustains
    until it is 10 dB below its own peak, and decays until it is 55 dB below the loudest note.
    """
    if not len(dry):
        return np.zeros(0, np.uint8)
    step = max(1, round(_STEP_SECONDS * sample_rate))
    power = _step_power(dry, step)
    level_db = _frame_levels_db(power)[_FRAME_STEPS // 2 :][: len(power)]
    floor_db = max(level_db.max() - _SILENCE_DB, _SILENCE_DBFS)
    # A note picked over ringing strings barely moves the level, but it shows in the treble.
    rise_db = np.maximum(_rise_db(power), _rise_db(_step_power(np.diff(dry, prepend=dry[:1]), step)))
    nearby = sliding_window_view(np.pad(rise_db, _FRAME_STEPS), 2 * _FRAME_STEPS + 1)
    onsets = np.flatnonzero((rise_db > _ATTACK_RISE_DB) & (nearby.argmax(axis=1) == _FRAME_STEPS))
    peak_db = np.concatenate([np.maximum.accumulate(note) for note in np.split(level_db, onsets)])
    steady_db = sliding_window_view(np.pad(level_db, 1, "edge"), 3).max(axis=1)  # a bass note's level ripples
    labels = np.where(steady_db < peak_db - _DECAY_FALL_DB, Phase.DECAY, Phase.SUSTAIN).astype(np.uint8)
    labels[np.minimum(onsets[:, None] + np.arange(_ATTACK_STEPS), len(labels) - 1)] = Phase.ATTACK
    # Frames just before an onset already hold some of the new note, so they keep the earlier label.
    behind_db = _frame_levels_db(power)[1:][: len(power)]
    labels[np.minimum(level_db, behind_db) < floor_db] = Phase.SILENCE
    return np.repeat(labels, step)[: len(dry)]


def _step_power(samples: Samples, step: int) -> NDArray[np.float64]:
    steps = np.pad(samples, (0, -len(samples) % step)).reshape(-1, step)
    return np.asarray(np.einsum("ij,ij->i", steps, steps) / step, np.float64)


def _frame_levels_db(power: NDArray[np.float64]) -> NDArray[np.float64]:
    """Element i is the level of the frame that ends just before step i."""
    frames = sliding_window_view(np.pad(power, _FRAME_STEPS), _FRAME_STEPS)
    return np.asarray(10 * np.log10(frames.mean(axis=1) + 1e-20))


def _rise_db(power: NDArray[np.float64]) -> NDArray[np.float64]:
    """How much louder the frame after each step's start is than the frame before."""
    level_db = _frame_levels_db(power)
    level_db = np.maximum(level_db, level_db.max() - _SILENCE_DB - 10)
    return np.asarray(level_db[_FRAME_STEPS:-1] - level_db[: len(power)])
