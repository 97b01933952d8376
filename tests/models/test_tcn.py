import json

import numpy as np
import pytest
import torch
from support.training import (
    RATE,
    overdriven,
    played_in_blocks,
    same_weights,
    tiny_job,
    tiny_parts,
    tiny_recipe,
)

from ampfit.errors import FormatError
from ampfit.models.engine import open_stream, play
from ampfit.models.family import Affine, fold
from ampfit.models.model import Model, flatten, load_model, save_model
from ampfit.models.modules import load_weights
from ampfit.models.tcn import TcnSettings
from ampfit.training.fit import fit_model

SMALL = TcnSettings(blocks=2, channels=6, kernel=3, dilation_growth=3)


def untrained(settings):
    spec = settings.spec()
    return Model(*fold(spec, spec.initial_weights(1), Affine(3, 0.2), Affine(-0.5, 0.1)), RATE)


def test_the_default_hears_as_far_as_the_papers_tcn_300():
    assert TcnSettings().spec().context_samples + 1 == 13_333


@pytest.mark.parametrize("settings", [SMALL, TcnSettings(channels=3, blocks=3), TcnSettings(kernel=1)])
def test_its_stream_plays_what_its_module_does_after_silence(settings):
    model, dry = untrained(settings), overdriven(5000, 0)[0]
    module = model.spec.module()
    load_weights(module, flatten(model.spec, model.weights))
    signal = torch.tensor(np.pad(dry, (model.spec.context_samples, 0)))
    expected = module(signal[None, None])[0, 0, -len(dry) :].detach()
    np.testing.assert_allclose(played_in_blocks(model, dry), expected, atol=1e-5)
    stream, out = open_stream(model), np.empty_like(dry)
    stream.process(dry, out)
    stream.reset()
    stream.process(dry, out)
    np.testing.assert_allclose(out, expected, atol=1e-5)


@pytest.mark.services
def test_it_learns_is_stored_and_warm_starts(tmp_path):
    trained = fit_model(tiny_parts(), SMALL, tiny_recipe({"stft": 0}, steps=300), tiny_job("auto"))
    assert trained.validation_esr < 0.03  # the best linear filter leaves 0.08
    save_model(trained.model, tmp_path / "tcn")
    assert same_weights(load_model(tmp_path / "tcn"), trained.model)
    again = fit_model(
        tiny_parts(), SMALL, tiny_recipe(steps=2, warm_start="tcn"), tiny_job("auto", home=tmp_path)
    )
    assert again.validation_esr < 1.01 * trained.validation_esr
    dry = overdriven(500, 0)[0]
    np.testing.assert_allclose(play(again.model, dry), play(trained.model, dry), atol=0.02)


def test_settings_that_do_not_fit_the_stored_tensors_are_refused(tmp_path):
    save_model(untrained(SMALL), tmp_path)
    document = json.loads((tmp_path / "model.json").read_text())
    document["spec"]["settings"] |= {"dilation_growth": 64, "blocks": 32}
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(FormatError, match="do not fit its settings"):
        load_model(tmp_path)
