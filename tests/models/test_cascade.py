import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from ampfit.models.cascade import BANDS, RATES, CascadeSettings
from ampfit.models.engine import open_stream, play
from ampfit.models.family import Affine, fold
from ampfit.models.model import Model, flatten, load_model, save_model
from ampfit.models.modules import load_weights


def network(seed=0, **settings):
    spec, random = CascadeSettings(**settings).spec(), np.random.default_rng(seed)
    first = spec.initial_weights(seed)
    return Model(
        spec, {name: (w + random.normal(0, 0.05, w.shape)).astype("f4") for name, w in first.items()}, 44100
    )


def noise(*shape):
    return np.random.default_rng(1).standard_normal(shape, np.float32)


def assert_close(found, wanted, tolerance=2e-4):
    assert np.abs(found - wanted).max() < tolerance * np.abs(wanted).max()


@pytest.mark.parametrize(
    ("settings", "batch", "lengths"),
    [({"stages": 2}, 3, (300, 37, 5)), ({"stages": 1, "channels": 8, "taps": 2}, 19, (16, 1, 50))],
)
def test_the_kernels_agree_with_pytorch_from_call_to_call(settings, batch, lengths):
    model = network(**settings)
    flat, module = flatten(model.spec, model.weights), model.spec.module()
    load_weights(module, flat)
    passes = model.spec.fused(batch, max(lengths), 2, False)
    for length in lengths:
        dry, given = noise(2, batch, length)
        module.zero_grad()
        wanted = module(torch.tensor(dry[:, None]))[:, 0]
        wanted.backward(torch.tensor(given))
        assert_close(passes.forward(flat, dry), wanted.detach().numpy())
        assert_close(passes.backward(given), torch.cat([p.grad.ravel() for p in module.parameters()]).numpy())


def test_the_lowest_band_is_the_input_through_every_pole():
    spec = CascadeSettings(stages=1, taps=2).spec()
    weights = {name: np.zeros(shape, "f4") for name, shape in spec.shapes().items()}
    weights["input.weight"][0, 1] = weights["head.weight"][0, BANDS - 1] = weights["fir.weight"][0, -1] = 1
    dry = noise(5000)
    wanted = np.r_[0, dry[:-1]]
    for rate in RATES[1:].tolist():
        wanted = lfilter([rate], [1, rate - 1], wanted)
    assert_close(play(Model(spec, weights, 44100), dry), wanted)


def test_neither_the_block_size_nor_storage_changes_a_bit(tmp_path):
    model, dry = network(stages=2), noise(1000)
    save_model(model, tmp_path)
    stream, out = open_stream(load_model(tmp_path)), np.empty_like(dry)
    stream.process(noise(77), np.empty(77, "f4"))
    stream.reset()
    for block in np.split(np.arange(1000), [1, 18, 82, 700]):
        stream.process(dry[block], out[block[0] : block[-1] + 1])
    assert np.array_equal(out, play(model, dry))


def test_it_starts_at_rest():
    idle = play(network(), np.zeros(20_000, "f4"))
    assert np.ptp(idle) < 1e-4 < abs(idle[0])


def test_levels_fold_into_the_weights():
    model, before, after = network(stages=2), Affine(3, 0.1), Affine(0.2, -0.05)
    dry = np.r_[np.zeros(40_000, "f4"), noise(500) / 3]
    folded = Model(*fold(model.spec, model.weights, before, after), 44100)
    assert_close(play(folded, dry)[-500:], after(play(model, before(dry)))[-500:], 2e-3)
