import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampfit.audio.parts import Segment
from ampfit.models.family import Affine
from ampfit.training.batches import Epochs, Normalisation, Shape, cut_batch, tile

UNCHANGED = Normalisation(Affine(), Affine())


def counting(lengths, lead_in=0):
    """Every sample holds 1000 times its segment's number, from 1, plus its own place."""
    ramps = [
        np.arange(-lead_in, length, dtype=np.float32) + 1000 * (n + 1) for n, length in enumerate(lengths)
    ]
    return tuple(Segment("take", ramp[lead_in:], ramp[lead_in:], ramp[:lead_in]) for ramp in ramps)


@given(
    lengths=st.lists(st.integers(1, 300), min_size=1, max_size=4),
    window=st.integers(1, 120),
    lead_in=st.integers(0, 30),
    overlap=st.sampled_from([0, 0.5]),
    random_offsets=st.booleans(),
)
def test_no_window_leaves_its_segment(lengths, window, lead_in, overlap, random_offsets):
    part, shape = counting(lengths, lead_in), Shape(batch=3, context=20, chunk=window)
    epochs = Epochs(part, window, overlap, random_offsets, seed=0)
    for number in range(6):
        batch = cut_batch(part, epochs.places(number, 3), shape, UNCHANGED)
        scored = np.ones_like(batch.wet) if batch.scored is None else batch.scored
        for dry, wet, count in zip(batch.dry, batch.wet, scored.sum(axis=1).astype(int), strict=True):
            first = 1000 * (wet[0] // 1000)
            assert count == min(window, lengths[int(first) // 1000 - 1])
            expected = np.arange(wet[0] - 20, wet[0] + count)
            assert np.array_equal(dry[: 20 + count], np.where(expected >= first - lead_in, expected, 0))
            assert np.array_equal(wet[:count], expected[20:])


def test_a_fixed_grid_gives_each_window_once_an_epoch_in_a_new_order():
    epochs = Epochs(counting([450]), 100, overlap=0.75, random_offsets=False, seed=0)
    first, second = (epochs.places(number, len(epochs))[:, 1].tolist() for number in (0, 1))
    assert sorted(first) == sorted(second) == list(range(0, 351, 25))
    assert first != second


def test_random_offsets_reach_every_sample():
    epochs = Epochs(counting([350]), 100, overlap=0, random_offsets=True, seed=0)
    starts = epochs.places(0, 30 * len(epochs))[:, 1]
    assert (starts.min(), starts.max()) == (0, 250)
    assert len(set(starts)) > 30


def test_a_batch_does_not_depend_on_those_drawn_before_it():
    used, fresh = (Epochs(counting([700, 90]), 50, 0, True, seed=3) for _ in range(2))
    drawn = [used.places(number, 4) for number in range(10)]
    assert np.array_equal(drawn[9], fresh.places(9, 4))


@pytest.mark.parametrize("window", [7, 100, 500])
def test_tiles_score_every_sample_once(window):
    part = counting([100, 33])
    places = tile(part, window)
    batch = cut_batch(part, places, Shape(len(places) + 1, 0, window), UNCHANGED)
    assert np.array_equal(batch.wet[batch.scored == 1], np.concatenate([segment.wet for segment in part]))
