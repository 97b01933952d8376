"""What NAM Core plays and ampfit does not train. Real Core is the judge."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.nam_core import play_nam_core
from support.nam_files import EXAMPLES, array, slimmable, wavenet
from support.random_models import DRY
from support.training import RATE, WAVENET, played_in_blocks, tiny_job, tiny_parts, tiny_recipe

from ampfit.errors import FormatError, TrainingError
from ampfit.evaluation.evaluate import evaluate
from ampfit.evaluation.metrics import esr
from ampfit.formats.load import load_any, open_model_file
from ampfit.models.engine import play
from ampfit.models.families import ImportedSettings
from ampfit.models.model import load_model, save_model
from ampfit.training.fit import fit_model

LOUD = 6 * DRY  # past the knees of the hard activations


@pytest.fixture
def saved(tmp_path):
    def save(document, name="theirs.nam"):
        (tmp_path / name).write_text(json.dumps(document))
        return tmp_path / name

    return save


def assert_same(judged, ours):
    """Without the offset, which in a random network can hide the rest."""
    assert judged.std() > 1e-3
    assert esr(judged - judged.mean(), ours - judged.mean()) < 1e-9


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_plays_as_in_nam_core(name, saved):
    path = saved(EXAMPLES[name])
    assert_same(play_nam_core(path, LOUD), play(load_any(path), LOUD, as_played=True))


def test_a_dilated_head_plays_as_a_longer_one_with_gaps(saved):
    """The Core that judges here is older than `head_dilation`."""
    dilated, longer = wavenet(array(head_kernel=2)), wavenet(array(head_kernel=4))
    dilated["config"]["layers"][0]["head"]["head_dilation"] = 3
    taps = np.zeros((4, 4))
    taps[:, ::3] = np.reshape(dilated["weights"][-10:-2], (4, 2))
    longer["weights"] = [*dilated["weights"][:-10], *taps.ravel().tolist(), *dilated["weights"][-2:]]
    assert_same(play_nam_core(saved(longer), LOUD), play(load_any(saved(dilated)), LOUD, as_played=True))


def test_a_slimmed_network_is_the_whole_with_its_later_channels_silenced(saved):
    """The judge has no Slim control, so it plays the silenced one."""
    path = saved(whole := wavenet(array(**slimmable(1, 3, 4))))
    pieces = []
    for weight in load_any(path).weights.values():
        kept = weight[(slice(3),) * min(2, weight.ndim)]
        pieces.append(
            np.pad(kept, [(0, a - b) for a, b in zip(weight.shape, kept.shape, strict=True)]).ravel()
        )
    silenced = saved(whole | {"weights": [*np.concatenate(pieces).tolist(), 0.7]}, "silenced.nam")
    file = open_model_file(path, size=0.5)
    assert (file.sizes, file.model.spec.arrays[0].channels) == (3, 3)
    assert_same(play_nam_core(silenced, LOUD), play(file.model, LOUD, as_played=True))
    smallest = load_any(saved(EXAMPLES["slimmable"]), size=0).spec
    assert [(each.channels, each.head_size) for each in smallest.arrays] == [(2, 1), (1, 1)]


@pytest.mark.parametrize("name", ["everything at once", "conditioned by an LSTM"])
def test_it_is_stored_and_plays_in_blocks(name, saved, tmp_path):
    model = load_any(saved(EXAMPLES[name]))
    save_model(model, tmp_path / "model")
    np.testing.assert_allclose(
        played_in_blocks(load_model(tmp_path / "model"), DRY), play(model, DRY), atol=1e-5
    )
    assert not np.array_equal(play(model, DRY), play(model, DRY, as_played=True))


def test_it_is_scored_beside_our_own_models(saved, tmp_path):
    saved(EXAMPLES["FiLM"] | {"sample_rate": RATE})
    parts, job = tiny_parts(), replace(tiny_job("auto"), home=tmp_path)
    model = fit_model(parts, ImportedSettings(path="theirs.nam"), tiny_recipe(), job).model
    assert np.isfinite([*evaluate(model, replace(parts, test=parts.validation)).metrics.values()]).all()


def test_a_stored_step_that_hears_a_later_one_is_refused(saved, tmp_path):
    save_model(load_any(saved(EXAMPLES["ConvNet"])), tmp_path)
    stored = json.loads((tmp_path / "model.json").read_text())
    stored["spec"]["steps"][1]["inputs"] = [99]
    with pytest.raises(FormatError, match="do not fit together"):
        load_any(saved(stored, "model.json"))


def test_as_a_warm_start_it_is_sent_to_teach(saved):
    job = tiny_job("auto", warm_start=load_any(saved(EXAMPLES["ConvNet"])))
    with pytest.raises(TrainingError, match="Let it teach"):
        fit_model(tiny_parts(), WAVENET, tiny_recipe(steps=1), job)
