"""One latency for the takes of a device with knobs.

A tone control moves the response's onset and its phase by some samples, and a model must learn that. So a
take gets a latency of its own only if it lies further from the rest than a knob could put it.
"""

from collections.abc import Sequence

import numpy as np

from ampfit.capture.align.jumps import Piece
from ampfit.capture.align.latency import Tracked, find_onsets

_KNOB_REACH_SECONDS = 14 / 48_000


def shared_onsets(takes: Sequence[Tracked], sample_rate: int) -> dict[tuple[int, Piece], float]:
    """As `find_onsets`. Jumps within a take keep their size."""
    own = [{piece: at for (_, piece), at in find_onsets([take], sample_rate).items()} for take in takes]
    onsets = np.array([one[take.timeline.longest] for one, take in zip(own, takes, strict=True)])
    moves = np.zeros(len(takes))
    reach = _KNOB_REACH_SECONDS * sample_rate
    waiting = [i for i, take in enumerate(takes) if not take.timeline.drift]
    while waiting:
        seed = max(waiting, key=lambda i: np.sum(np.abs(onsets[waiting] - onsets[i]) <= reach / 2))
        group = [i for i in waiting if abs(onsets[i] - onsets[seed]) <= reach]
        moves[group] = np.quantile(onsets[group], 0.1, method="lower") - onsets[group]
        waiting = [i for i in waiting if i not in group]
    return {(i, piece): at + moves[i] for i, one in enumerate(own) for piece, at in one.items()}
