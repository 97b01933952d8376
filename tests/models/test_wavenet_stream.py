import json
from itertools import cycle

import numpy as np
import pytest
from support.memory import least_peak_bytes
from support.nam_core import play_nam_core
from support.wavenets import PRESETS, random_spec, random_weights, reference, relative_error

from ampfit.formats.nam import nam_document
from ampfit.models.model import Model


def play(stream, dry, blocks):
    out, start, sizes = np.empty_like(dry), 0, cycle(blocks)
    while start < len(dry):
        stop = start + next(sizes)
        stream.process(dry[start:stop], out[start:stop])
        start = stop
    return out


def random_case(name, samples=1500):
    rng = np.random.default_rng(0 if name in PRESETS else name)
    spec = PRESETS.get(name) or random_spec(rng)
    return spec, random_weights(spec, rng), rng.standard_normal(samples, np.float32)


@pytest.mark.parametrize("as_played", [False, True])
@pytest.mark.parametrize("name", [*PRESETS, *range(10)])
def test_it_plays_what_pytorch_does_after_silence(name, as_played):
    spec, weights, dry = random_case(name)
    expected, _ = reference(spec, weights, np.pad(dry, (spec.context_samples, 0))[None], None, as_played)
    assert relative_error(play(spec.stream(weights, 48_000, as_played), dry, [len(dry)]), expected[0]) < 1e-5


@pytest.mark.parametrize("name", [*PRESETS, *range(5)])
def test_the_block_size_never_changes_a_bit(name):
    spec, weights, dry = random_case(name)
    stream = spec.stream(weights, 48_000, False)
    whole = play(stream, dry, [len(dry)])
    for blocks in [1], [64], [7, 0, 129, 1, 300, 63]:
        stream.reset()
        np.testing.assert_array_equal(play(stream, dry, blocks), whole)


def test_it_recovers_from_a_nan_within_its_receptive_field():
    spec, weights, dry = random_case("wavenet", 4000)
    clean = play(spec.stream(weights, 48_000, False), dry, [50])
    dry[100] = np.nan
    spoilt = play(spec.stream(weights, 48_000, False), dry, [50])
    np.testing.assert_array_equal(spoilt[:100], clean[:100])
    np.testing.assert_array_equal(spoilt[101 + spec.context_samples :], clean[101 + spec.context_samples :])


def test_a_long_block_allocates_nothing():
    spec, weights, dry = random_case("a2", 50_000)
    stream, out = spec.stream(weights, 48_000, False), np.empty_like(dry)
    assert least_peak_bytes(lambda: stream.process(dry, out)) < 1000


def test_too_little_room_is_refused():
    spec, weights, dry = random_case(0)
    with pytest.raises(ValueError, match="room for 5"):
        spec.stream(weights, 48_000, False).process(dry, np.empty(5, np.float32))


def test_a_tail_of_denormals_is_played_as_silence():
    spec, weights, dry = random_case("a2")
    unbiased = {name: weight * ("bias" not in name) for name, weight in weights.items()}
    stream = spec.stream(unbiased, 48_000, False)
    assert not play(stream, dry * np.float32(1e-39), [64]).view(np.int32).clip(0).any()
    assert play(stream, dry * np.float32(1e-30), [64]).any()


@pytest.mark.parametrize("name", PRESETS)
def test_as_played_is_what_nam_core_plays(name, tmp_path):
    spec, weights, dry = random_case(name)
    path = tmp_path / "model.nam"
    path.write_text(json.dumps(nam_document(Model(spec, weights, 48000))))
    played = play(spec.stream(weights, 48_000, as_played=True), dry, [64])
    assert relative_error(played, play_nam_core(path, dry)) < 1e-5
