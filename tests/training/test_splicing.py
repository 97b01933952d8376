import numpy as np
import pytest

from ampfit.audio.parts import Segment
from ampfit.models.family import Affine
from ampfit.training.batches import Normalisation, Shape, lead_samples, spliced_batch

SHAPE = Shape(batch=2, context=1500, chunk=4000)


def spliced(lengths, lead):
    """Every sample holds its place in its segment, from 1, plus 100,000 times the segment's number."""
    ramps = [np.arange(1, length + 1, dtype=np.float32) + 100_000 * n for n, length in enumerate(lengths)]
    part = tuple(Segment("take", ramp, ramp) for ramp in ramps)
    return spliced_batch(part, SHAPE, lead, Normalisation(Affine(), Affine()), np.random.default_rng(lead))


@pytest.mark.parametrize("lead", [0, 100, 700, 1500])
@pytest.mark.parametrize("lengths", [(30_000,), (9000, 0, 150, 20_000), (200, 300)])
def test_every_scored_sample_follows_a_whole_lead_of_its_true_past(lengths, lead):
    batch = spliced(lengths, lead)
    rows, columns = np.nonzero(batch.scored)
    now = batch.dry[rows, SHAPE.context + columns]
    assert len(now) >= 400
    np.testing.assert_allclose(batch.wet[rows, columns], now * batch.scored[rows, columns], rtol=1e-6)
    for lag in (0, lead // 2, lead):
        expected = np.where(now % 100_000 > lag, now - lag, 0)
        assert np.array_equal(batch.dry[rows, SHAPE.context + columns - lag], expected)
    assert not batch.wet[batch.scored == 0].any()


def test_one_batch_hears_the_whole_part():
    batch = spliced((80_000,), lead=100)
    assert np.histogram(batch.wet[batch.scored == 1], bins=8, range=(0, 80_000))[0].all()


def test_the_lead_grows_to_the_whole_context():
    leads = [lead_samples(6346, 48000, done, warm_start=False) for done in (0, 0.5, 1)]
    assert leads == [960, round((960 * 6346) ** 0.5), 6346]
    assert lead_samples(30, 48000, 0, warm_start=False) == 30
