import shutil

import numpy as np
import pandas as pd
import pytest
from support.knobs import BRIGHT, GAIN
from support.random_models import DRY, linear, wavenet, with_knobs
from support.tracking import INFO, TRAINED, log_result

import ampfit
from ampfit.errors import AmpfitError, AudioError, ConfigError
from ampfit.models.custom import CustomSettings
from ampfit.models.model import Model, UntrustedCode, save_model
from ampfit.tracking.database import store_stamp
from ampfit.tracking.logged_model import register
from ampfit.tracking.store import open_store, tracking_uri
from ampfit.tracking.tracker import Tracker

pytestmark = pytest.mark.services

MODEL = linear(16)


def log_run(home, info=TRAINED, model=MODEL):
    save_model(model, home / "trained")
    log_result(home, info, model=home / "trained")
    Tracker(home, strict=True).log_model(info, home / "trained")
    return open_store(home).newest("identity", info.identity)


def load(home, uri, **options):
    import mlflow

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", tracking_uri(home))
        return mlflow.pyfunc.load_model(uri, **options)


@pytest.fixture(scope="module")
def loaded(empty_store, tmp_path_factory):
    home = shutil.copytree(empty_store, tmp_path_factory.mktemp("loaded") / "home")
    return load(home, f"runs:/{log_run(home).info.run_id}/model")


def test_it_plays_arrays_lists_batches_and_tables(loaded):
    wet = ampfit.play(MODEL, DRY)
    for dry in (DRY, DRY.astype(np.float64), DRY.tolist(), pd.Series(DRY), pd.DataFrame({"dry": DRY})):
        np.testing.assert_array_equal(loaded.predict(dry), wet, strict=True)
    np.testing.assert_array_equal(loaded.predict(DRY[:, None]), wet[:, None])
    np.testing.assert_array_equal(loaded.predict(np.stack([-DRY, DRY])), [ampfit.play(MODEL, -DRY), wet])
    np.testing.assert_array_equal(
        loaded.predict(DRY, params={"sample_rate": 44100}), ampfit.play(MODEL, DRY, 44100)
    )
    assert loaded.predict([]).shape == (0,)
    assert loaded.get_raw_model().sample_rate == 48000


@pytest.mark.parametrize(
    ("dry", "params", "words"),
    [
        (np.zeros((100, 2)), None, "shape"),
        (np.zeros((1, 1, 100)), None, "shape"),
        (pd.DataFrame({"left": DRY, "right": DRY}), None, "2 columns"),
        ("riff.wav", None, "not an array"),
        ([0.0, float("nan")], None, "NaN"),
        (DRY, {"sample_rate": 48}, "in Hz"),
    ],
)
def test_what_it_cannot_play_gets_a_plain_error(loaded, dry, params, words):
    with pytest.raises(AudioError, match=words):
        loaded.predict(dry, params=params)


def test_knobs_are_params(home):
    model = with_knobs(wavenet(), GAIN, BRIGHT)
    loaded = load(home, f"runs:/{log_run(home, model=model).info.run_id}/model")
    for setting in ({"gain": 0, "bright": "on"}, {"gain": 7.5, "bright": "off"}):
        np.testing.assert_array_equal(
            loaded.predict(DRY, params=setting), ampfit.play(model.at(setting), DRY)
        )
    with pytest.raises(ConfigError, match=r"Set bright \(off or on\).*in params"):
        loaded.predict(DRY, params={"gain": 3})
    with pytest.raises(ConfigError, match="Give 0 to 10"):
        loaded.predict(DRY, params={"gain": 11, "bright": "on"})


def test_stores_name_a_loader_that_must_never_move(loaded):
    assert loaded.loader_module == "ampfit.pyfunc"


def test_it_is_logged_once_and_linked_to_its_run_and_metrics(home):
    run = log_run(home)
    stamp = store_stamp(home)
    log_run(home)
    assert store_stamp(home) == stamp
    Tracker(home, strict=True).log_metrics_by_key({"k": {"listening_mushra": 80.0}})
    store = open_store(home)
    (model,) = store.client.search_logged_models([store.experiment_id])
    assert (model.source_run_id, model.status) == (run.info.run_id, "READY")
    assert [output.model_id for output in run.outputs.model_outputs] == [model.model_id]
    assert {(m.key, m.value, m.dataset_name) for m in model.metrics} == {
        ("esr", 0.1, "amp"),
        ("listening_mushra", 80.0, "amp"),
    }
    assert model.params["optimizer.learning_rate"] == "0.004"
    assert len(store.client.get_metric_history(run.info.run_id, "esr")) == 1
    kept = home / "mlruns/ampfit" / run.info.run_id / "artifacts/model"
    assert sorted(file.name for file in kept.iterdir()) == ["model.json", "weights.safetensors"]


def test_logging_that_was_cut_short_is_finished_in_the_same_model(home):
    run, store = log_run(home), open_store(home)
    store.client.delete_tag(run.info.run_id, "ampfit.files.model")
    run = log_run(home)
    (model,) = store.client.search_logged_models([store.experiment_id])
    assert (len(model.metrics), len(run.outputs.model_outputs)) == (1, 1)


def test_other_weights_in_the_same_run_become_its_model(home):
    log_run(home)
    run = log_run(home, model=linear(8))
    assert load(home, f"runs:/{run.info.run_id}/model").get_raw_model().weight_count == 9
    log_run(home)
    assert load(home, f"runs:/{run.info.run_id}/model").get_raw_model().weight_count == 17


def test_every_uri_loads_from_another_folder_after_a_move(home, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    run = log_run(home)
    alias = register(home, run.info.run_id, "5150 lead", "champion")
    assert alias == "models:/5150 lead@champion"
    moved = home.rename(tmp_path / "moved")
    open_store(moved)
    for uri in (f"runs:/{run.info.run_id}/model", f"models:/{run.data.tags['ampfit.model_id']}", alias):
        np.testing.assert_array_equal(load(moved, uri).predict(DRY), ampfit.play(MODEL, DRY))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["elsewhere", "moved"]
    assert not list((tmp_path / "elsewhere").iterdir())


def test_a_custom_model_runs_its_code_only_when_the_user_says_so(home):
    (home / "nets.py").write_text("from torch import nn\ndef tiny(): return nn.Conv1d(1, 1, 1)\n")
    spec = CustomSettings(_target_="nets.tiny").spec(home)
    model = Model(spec, spec.initial_weights(0), 48000)
    uri = f"models:/{log_run(home, model=model).data.tags['ampfit.model_id']}"
    trusted = load(home, uri, model_config={"trust_code": True})
    np.testing.assert_array_equal(trusted.predict(DRY), ampfit.play(model, DRY))
    for config in (None, {"trust_code": "false"}):
        with pytest.raises(UntrustedCode, match="model_config"):
            load(home, uri, model_config=config)
    (description,) = home.rglob("MLmodel")
    description.write_text(description.read_text().replace("trust_code: false", "trust_code: true"))
    assert "trust_code: true" in description.read_text()
    with pytest.raises(UntrustedCode):
        load(home, uri)


def test_an_alias_moves_and_each_model_is_one_version(home):
    first = log_run(home).info.run_id
    second = log_run(home, INFO.model_copy(update={"key": "other"}), linear(8)).info.run_id
    for run_id, alias in ((first, "champion"), (first, "champion"), (first, "live"), (second, "champion")):
        register(home, run_id, "amp", alias)
    client = open_store(home).client
    assert sorted(version.run_id for version in client.search_model_versions()) == sorted([first, second])
    assert client.get_registered_model("amp").aliases == {"live": 1, "champion": 2}


def test_a_run_without_a_logged_model_is_registered_from_its_artefacts(home):
    save_model(MODEL, home / "trained")
    log_result(home, model=home / "trained")
    store = open_store(home)
    uri = register(home, next(store.search()).info.run_id, "amp", "champion")
    np.testing.assert_array_equal(load(home, uri).predict(DRY), ampfit.play(MODEL, DRY))
    Tracker(home, strict=True).log_model(INFO, home / "trained")
    assert len(store.client.search_logged_models([store.experiment_id])) == 1


def test_a_run_that_is_unknown_or_has_no_model_is_refused(home):
    log_result(home)
    store = open_store(home)
    for run_id, words in (("f" * 32, "no run"), (next(store.search()).info.run_id, "no model")):
        with pytest.raises(AmpfitError, match=words):
            register(home, run_id, "amp", "champion")
    assert not store.client.search_registered_models()


@pytest.mark.parametrize(
    ("name", "alias"),
    [(name, "best") for name in ("", "a/b", "a@b", "a:b", "a#b", "..", "a" * 300)]
    + [("amp", alias) for alias in ("", "my best", "a.b", "latest", "Latest", "v2")],
)
def test_bad_names_and_reserved_aliases_are_refused_before_any_work(tmp_path, name, alias):
    with pytest.raises(ConfigError, match=r"Use|Choose"):
        register(tmp_path, "f" * 32, name, alias)
    assert not list(tmp_path.iterdir())
