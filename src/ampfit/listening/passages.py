"""Choosing stretches of the test part where there is playing."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.signal import Samples

SHORTEST_SECONDS = 1.0
_COMFORTABLE_SECONDS = 4.0  # passages beyond the needed ones may not cut any below this
_FRAMES_A_SECOND = 50
_PLAYING_WITHIN_DB = 35
_SILENCE_DBFS = -70
_LONGEST_RESTS_SECONDS = (1.0, 4.0)  # the second only for playing too sparse for the first

Span = tuple[int, int]


def find_passages(
    dry: Samples, sample_rate: int, joins: Sequence[int], *, seconds: float, needed: int, wanted: int
) -> list[slice]:
    """Up to `wanted` passages, longest first, that share no sample and cross no join or long rest."""
    frame = max(1, sample_rate // _FRAMES_A_SECOND)
    for rest_seconds in _LONGEST_RESTS_SECONDS:
        phrases = _phrases(dry, frame, joins, round(rest_seconds * sample_rate))
        passages = _most_passages(phrases, sample_rate, seconds, needed, wanted)
        if len(passages) >= needed:
            break
    return passages


def _most_passages(
    phrases: list[Span], sample_rate: int, seconds: float, needed: int, wanted: int
) -> list[slice]:
    longest = int(seconds * sample_rate)
    for count in range(wanted, 0, -1):
        floor_seconds = SHORTEST_SECONDS if count <= needed else min(seconds, _COMFORTABLE_SECONDS)
        spans = _share_out(phrases, count, longest)
        if spans and min(stop - start for start, stop in spans) >= int(floor_seconds * sample_rate):
            return [slice(*span) for span in sorted(spans, key=lambda span: span[0] - span[1])]
    return []


def _phrases(dry: Samples, frame: int, joins: Sequence[int], longest_rest: int) -> list[Span]:
    borders = sorted({0, len(dry), *(int(join) for join in joins if 0 < join < len(dry))})
    takes = [(start, _frame_power(dry[start:stop], frame)) for start, stop in pairwise(borders)]
    powers = np.concatenate([np.zeros(0), *(power for _, power in takes)])
    sounding = powers[powers > 10 ** (_SILENCE_DBFS / 10)]
    if not len(sounding):
        return []
    threshold = max(np.percentile(sounding, 98) * 10 ** (-_PLAYING_WITHIN_DB / 10), sounding.min())
    phrases = []
    for start, power in takes:
        playing = np.flatnonzero(power >= threshold)
        for run in np.split(playing, np.flatnonzero(np.diff(playing) * frame > longest_rest) + 1):
            if len(run):
                # One frame early, so that the fade-in does not blunt the first attack.
                phrases.append((start + max(int(run[0]) - 1, 0) * frame, start + (int(run[-1]) + 1) * frame))
    return phrases


def _frame_power(samples: Samples, frame: int) -> NDArray[np.float64]:
    frames = np.nan_to_num(samples[: len(samples) // frame * frame]).reshape(-1, frame)
    return np.asarray(frames.var(axis=1, dtype=np.float64))


def _share_out(phrases: list[Span], count: int, longest: int) -> list[Span]:
    """Cut `count` spans from the phrases, so that the shortest is as long as it can be."""
    if not phrases:
        return []
    lengths = np.array([stop - start for start, stop in phrases])
    shares = np.zeros(len(phrases), int)
    for _ in range(count):
        shares[np.argmax(lengths / (shares + 1))] += 1
    spans = []
    for (start, stop), share in zip(phrases, shares.tolist(), strict=True):
        step = (stop - start) // max(share, 1)
        spans += [(start + i * step, start + i * step + min(step, longest)) for i in range(share)]
    return spans
