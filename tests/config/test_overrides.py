import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf
from support.commands import REPOSITORY

from ampfit.api.composition import Composer
from ampfit.config.base import parse
from ampfit.config.keys import dotted_keys, meant_keys
from ampfit.config.overrides import as_typed, parse_override
from ampfit.config.project import SharedSettings
from ampfit.errors import ConfigError
from ampfit.workspace.configure import AnyConfig as Config


def compose(*overrides):
    return Composer(Config, REPOSITORY / "conf").compose(overrides, "here")


def read(override):
    value = parse_override(as_typed(override)).value()
    return OmegaConf.to_container(OmegaConf.create({"value": value}), resolve=True)["value"]


@pytest.mark.parametrize(
    "text",
    ["tone 5, dist 7", "Hughes & Kettner", "José", "Twin (1965)", '4x12" cab', "Bob's",
     "'Plexi' channel", "1.10", "007", "1e3", "true", "[bright]", "{a: b}", "gain=7; mid=3", "#1",
     "cost ${5}", "range(1,3)", "50% ½ 音"],
)  # fmt: skip
def test_notes_are_text_as_typed(text):
    assert read(f"gear.knobs={text}") == text


@settings(max_examples=100)
@given(st.text("aé1.,&'\"()[]{}:=$ #", min_size=1, max_size=9).map(str.strip))
def test_any_note_is_text(text):
    assume(text and not (text[0] == text[-1] and text[0] in "'\""))
    assert read(f"survey.title={text}") == text


@pytest.mark.parametrize(
    ("typed", "value"),
    [("'Señor (1974)'", "Señor (1974)"), (r"tone\ 5\,\ dist", "tone 5, dist"), ("null", None),
     ("seed_${training.seed}", "seed_0")],
)  # fmt: skip
def test_hydras_own_spellings_keep_their_meaning(typed, value):
    assert compose(f"gear.notes={typed}").gear.notes == value


def test_names_and_paths_may_have_accents():
    config = compose("survey.captures=[José, b]", "survey.models=ñu", r"training.warm_start=C:\Año (2)\a.nam")
    assert (config.survey.captures, config.survey.models) == (("José", "b"), ("ñu",))
    assert config.training.warm_start == r"C:\Año (2)\a.nam"
    assert compose("ingest.tags={solo*: canción}").ingest.tags == {"solo*": "canción"}
    assert as_typed("model.path=a.nam,b.nam") == "model.path=a.nam,b.nam"  # a sweep


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("epochs", "'training.epochs'"), ("Epochs", "'training.epochs'"), ("epoch", "'training.epochs'"),
        ("max_epochs", "'training.epochs'"), ("model.epochs", "'training.epochs'"),
        ("train.epochs", "'training.epochs'"), ("training_steps", "'training.steps'"),
        ("lr", "'optimizer.learning_rate'"), ("training.learning_rate", "'optimizer.learning_rate'"),
        ("optimiser.lr", "'optimizer.learning_rate'"), ("batch_size", "'training.batch'"),
        ("samplerate", "'ingest.sample_rate'"), ("latency", "'align.latency_samples'"),
        ("hidden_size", "'model.hidden'"), ("num_layers", "'model.layers'"), ("architecture", "'model'"),
        ("knobs", "'gear.knobs'"), ("gear.modelled_by", "'gear.modeled_by'"), ("modle", "'model'"),
        ("seed", "'split.seed' or 'training.seed'"),
    ],
)  # fmt: skip
def test_a_near_miss_names_the_right_key(typed, meant):
    assert [repr(key) for key in meant_keys(typed, dict.fromkeys(dotted_keys(Config)))] == meant.split(" or ")


@pytest.mark.parametrize(("typed", "meant"), [("epochs", "training.epochs"), ("hidden", "model.hidden")])
def test_an_override_gets_that_help(typed, meant):
    with pytest.raises(ConfigError, match=f"'{typed}'.*'{meant}'"):
        compose(f"{typed}=100")


def test_params_yaml_gets_the_same_help():
    with pytest.raises(ConfigError, match=r"'optimizer\.learning_rate'"):
        parse(SharedSettings, {"training": {"learning_rate": 1}}, "params.yaml")


def test_without_a_near_miss_the_chosen_models_keys_are_listed():
    with pytest.raises(ConfigError, match="family, cell, hidden") as error:
        compose("model=lstm", "model.dropout=0.1")
    assert "channels" not in str(error.value)
