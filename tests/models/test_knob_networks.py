import numpy as np
import pytest
import torch
from support.knobs import WITH_SWITCH
from support.recurrent import noise

from ampfit.config.training import Recipe
from ampfit.errors import ConfigError
from ampfit.models.cascade import CascadeSettings
from ampfit.models.engine import play, play_rows
from ampfit.models.family import Affine, fold
from ampfit.models.knobs.network import KnobNetworkSpec
from ampfit.models.model import Model, flatten, load_model, save_model
from ampfit.models.modules import load_weights
from ampfit.models.recurrent import RecurrentSettings
from ampfit.models.wavenet import WaveNetSettings

FAMILIES = pytest.mark.parametrize(
    "settings",
    [
        WaveNetSettings(layers=3, channels=3),
        CascadeSettings(stages=2),
        RecurrentSettings(hidden=5),
        pytest.param(RecurrentSettings(cell="gru", hidden=9), marks=pytest.mark.services),
    ],
    ids=["wavenet", "cascade", "lstm", "gru"],
)
SETTINGS = [{"gain": 10 - n, "tone": n * 7 % 11, "bright": ("off", "on")[n % 2]} for n in range(11)]


def with_knobs(settings):
    plain, random = settings.spec(), np.random.default_rng(0)
    spec = KnobNetworkSpec(network=plain, knobs=WITH_SWITCH, moved=plain.moved_by_knobs())
    first = spec.with_neutral_knobs(plain.initial_weights(0))
    return Model(
        spec, {n: (w + random.normal(0, 0.05, w.shape)).astype("f4") for n, w in first.items()}, 8000
    )


def assert_close(found, wanted, tolerance=3e-4):
    assert np.abs(found - wanted).max() < tolerance * np.abs(wanted).max()


@FAMILIES
def test_the_kernels_agree_with_pytorch_with_a_setting_for_each_row(settings):
    model, length = with_knobs(settings), 50
    spec, flat = model.spec, flatten(model.spec, model.weights)
    context = 0 if spec.carries_state else spec.warm_up_samples(Recipe().training)
    module, passes = spec.module(), spec.fused(len(SETTINGS), length, 2, False)
    inputs = np.stack([spec.inputs(setting) for setting in SETTINGS])
    load_weights(module, flat)
    module.turn(torch.tensor(inputs))
    passes.turn(inputs)
    for seed in range(2):
        dry, given = noise(len(SETTINGS), context + length, seed=seed), noise(len(SETTINGS), length, seed=5)
        module.zero_grad()
        wanted = module(torch.tensor(dry[:, None]))[:, 0]
        wanted.backward(torch.tensor(given))
        assert_close(passes.forward(flat, dry), wanted.detach().numpy())
        gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in module.parameters()]
        assert_close(passes.backward(given), torch.cat([each.ravel() for each in gradients]).numpy())


@FAMILIES
def test_a_snapshot_sounds_as_the_training_passes_do_and_survives_storage(settings, tmp_path):
    model, dry = with_knobs(settings), noise(3, 3000)
    save_model(model, tmp_path)
    snapshots = np.array(
        [play(load_model(tmp_path).at(s), row) for s, row in zip(SETTINGS, dry, strict=False)]
    )
    assert_close(play_rows(model, dry, 8000, SETTINGS[:3])[:, 2000:], snapshots[:, 2000:], 2e-3)
    assert np.abs(play(model.at(SETTINGS[5]), dry[0]) - snapshots[0]).max() > 1e-3


@FAMILIES
def test_levels_fold_into_every_setting(settings):
    model, dry, after = with_knobs(settings), noise(500), Affine(0.3, 0.1)
    folded = Model(*fold(model.spec, model.weights, Affine(2.0), after), 8000)
    assert_close(play(folded.at(SETTINGS[1]), dry), after(play(model.at(SETTINGS[1]), 2 * dry)))


@FAMILIES
def test_the_optimiser_gets_every_weight_once(settings):
    spec = with_knobs(settings).spec
    assert sorted(np.concatenate([each.ravel() for each in spec.matrices()])) == list(
        range(spec.weight_count)
    )


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        (None, r"Set gain \(0 to 10\), tone \(0 to 10\), bright \(off or on\)"),
        (SETTINGS[0] | {"bass": 1}, "no knob 'bass'"),
        (SETTINGS[0] | {"gain": 10.5}, "gain=10.5 is outside what was recorded"),
        (SETTINGS[0] | {"gain": float("nan")}, "not a number"),
        (SETTINGS[0] | {"gain": True}, "not a number"),
        (SETTINGS[0] | {"GAIN": 1}, "set twice"),
        (SETTINGS[0] | {"bright": 1}, "no position '1'"),
    ],
)
def test_a_wrong_setting_is_refused(setting, said):
    with pytest.raises(ConfigError, match=said):
        with_knobs(CascadeSettings(stages=1)).at(setting)
