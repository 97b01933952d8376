"""WaveNet batches made of many short excerpts, laid end to end.

A window of one held note teaches little more than a tenth of it does, yet a separate window for each
excerpt would cost a whole receptive field of warm-up. So excerpts share a row. Each brings a short
unscored lead of its own true past; further back, the network sees the excerpt before. The lead grows as
training goes on, so that a device's longer memory is learnt too.
"""

import numpy as np

from ampfit.audio.parts import Part
from ampfit.audio.signal import Samples
from ampfit.training.normalisation import Normalisation
from ampfit.training.windows import Batch, Places, Shape, cut_batch

FIRST_LEAD_SECONDS = 0.02
EXCERPT_LEADS = 1.5  # an excerpt's scored length, in leads
_FADE_SAMPLES = 48
_WARM_START_LEADS = 2  # short leads would make it forget the long memory that it has


def lead_samples(context: int, sample_rate: int, done: float, warm_start: bool) -> int:
    """Grows geometrically, to the network's whole context when `done` is 1."""
    first = FIRST_LEAD_SECONDS * sample_rate * (_WARM_START_LEADS if warm_start else 1)
    return context if context <= first else round(first * (context / first) ** done)


def spliced_batch(
    part: Part, shape: Shape, lead: int, normalisation: Normalisation, generator: np.random.Generator
) -> Batch:
    shortest = max(EXCERPT_LEADS * lead, 256)
    pieces = max(1, round((shape.window + lead) / (shortest + lead)))
    length = (shape.window + lead) // pieces - lead
    places = _spread_places(part, pieces * shape.batch, length, generator).reshape(pieces, shape.batch, -1)
    dry = np.zeros((shape.batch, shape.context + shape.window), np.float32)
    wet, scored = np.zeros((2, shape.batch, shape.window), np.float32)
    fades = _fades(length)
    for piece in range(pieces):
        # A row's first excerpt has room for all of its past.
        history, start = lead if piece else shape.context, piece * (length + lead)
        cut = cut_batch(part, places[piece], Shape(shape.batch, history, length), normalisation)
        dry[:, shape.context + start - history :][:, : history + length] = cut.dry
        wet[:, start : start + length] = cut.wet
        scored[:, start : start + length] = fades if cut.scored is None else fades * cut.scored
    return Batch(dry, wet * scored, scored)


def _fades(length: int) -> Samples:
    """Abrupt ends would be clicks to a loss that weights the treble."""
    from_nearer_end = np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1))
    return np.minimum(from_nearer_end / min(_FADE_SAMPLES, length), 1).astype(np.float32)


def _spread_places(part: Part, count: int, length: int, generator: np.random.Generator) -> Places:
    """One excerpt from each of `count` equal stretches of the part, so every batch hears all of it."""
    sizes = np.array([len(segment.wet) for segment in part])
    ends = np.cumsum(sizes)
    centres = ((generator.permutation(count) + generator.random(count)) * (ends[-1] / count)).astype(np.int64)
    segments = np.searchsorted(ends, np.minimum(centres, ends[-1] - 1), side="right")
    lengths = np.minimum(sizes[segments], length)
    starts = np.clip(centres - (ends - sizes)[segments] - length // 2, 0, sizes[segments] - lengths)
    return np.stack([segments, starts, lengths], axis=1)
