"""Undo a level knob that moved between takes.

Left as it is, a network learns to know the loud take by its notes, and then blares when it hears them.
"""

from dataclasses import replace

import numpy as np

from ampfit.audio.parts import Part, Parts
from ampfit.evaluation.metrics import energy
from ampfit.training.progress import announce

_MOVED_DB = 6.0  # playing style and the guitar's angle account for less


def with_even_takes(parts: Parts, label: str) -> Parts:
    """`dry` must already be an estimate of `wet`. The levels are measured on the training part alone."""
    energies: dict[str, list[tuple[float, float]]] = {}
    for segment in parts.train:
        energies.setdefault(segment.take, []).append((energy(segment.wet), energy(segment.dry)))
    totals = {take: np.sum(pairs, axis=0) for take, pairs in energies.items()}
    levels_db = {take: 10 * np.log10(wet / dry) for take, (wet, dry) in totals.items() if wet and dry}
    usual_db = min(levels_db.values(), key=lambda db: sum(abs(db - other) for other in levels_db.values()))
    gains = {}
    for take, db in levels_db.items():
        if abs(db - usual_db) > _MOVED_DB:
            announce(
                label, f"take '{take}' is {db - usual_db:+.0f} dB from the others. Evening it out to train."
            )
            gains[take] = float(10 ** ((usual_db - db) / 20))

    def evened(part: Part) -> Part:
        return tuple(
            replace(one, wet=one.wet * gains[one.take]) if one.take in gains else one for one in part
        )

    return replace(parts, train=evened(parts.train), validation=evened(parts.validation))
