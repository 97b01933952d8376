from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ampfit.listening.build.material import find_passages

RATE = 1000


def playing(*stretches):
    """Alternate seconds of playing and of hiss 60 dB below it."""
    level = np.concatenate(
        [np.full(round(s * RATE), 1e-3 if i % 2 else 1.0) for i, s in enumerate(stretches)]
    )
    return (0.2 * level * np.random.default_rng(0).standard_normal(len(level))).astype(np.float32)


def seconds_of(dry, joins=(), wanted=3):
    passages = find_passages(dry, RATE, joins, seconds=12, needed=2, wanted=wanted)
    return [(passage.start / RATE, passage.stop / RATE) for passage in passages]


def test_a_long_part_gives_full_passages():
    assert seconds_of(playing(60)) == [(0, 12), (20, 32), (40, 52)]


def test_extra_passages_do_not_cut_a_short_part_to_bits():
    assert seconds_of(playing(8)) == [(0, 4), (4, 8)]
    assert seconds_of(playing(1.5)) == [(0, 1.5)]


def test_rests_and_joins_are_not_crossed():
    assert seconds_of(playing(0, 20, 5, 30, 3, 9)) == [(19.98, 25), (54.98, 58)]
    assert seconds_of(playing(8), joins=[3000]) == [(3, 8), (0, 3)]


def test_short_notes_far_apart_still_make_passages():
    assert seconds_of(playing(0.5, 2, 0.5, 2, 0.5, 2, 0.5)) == [(0, 4), (4, 8)]


@given(
    st.lists(st.floats(0, 20), min_size=1, max_size=6),
    st.lists(st.integers(-5, 60_000), max_size=5),
    st.integers(1, 6),
)
def test_passages_are_disjoint_and_inside_one_take(stretches, joins, wanted):
    dry = playing(*stretches)
    passages = sorted(seconds_of(dry, joins, wanted))
    assert len(passages) <= wanted
    assert all(first[1] <= second[0] for first, second in pairwise(passages))
    for start, stop in passages:
        assert 1 <= round(stop - start, 6) <= 12 and stop <= len(dry) / RATE
        assert not any(start < join / RATE < stop for join in joins)
