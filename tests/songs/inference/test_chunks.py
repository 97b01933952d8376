import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from ampfit.songs.inference.chunks import chunks


@given(st.integers(0, 200), st.integers(1, 90))
@example(3, 1)
@example(42, 50)
def test_chunks_tile_the_song_whatever_its_blocks(length, block):
    song = np.random.default_rng(0).standard_normal((length, 2)).astype(np.float32)
    padded, start = np.pad(song, ((6, 20), (0, 0))), 0
    for chunk in chunks((song[at : at + block] for at in range(0, length, block)), 20, 6, 4):
        assert len(chunk.samples) % 4 == 0 and len(chunk.samples) >= chunk.length + 12
        np.testing.assert_array_equal(chunk.samples, padded[start : start + len(chunk.samples)])
        start += chunk.length
    assert start == length
