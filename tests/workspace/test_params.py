from pathlib import Path

import pytest
import yaml
from support.commands import REPOSITORY

from ampfit.config.project import Signals
from ampfit.errors import ConfigError
from ampfit.progress import ignore
from ampfit.workspace.creation import create_workspace
from ampfit.workspace.editing import quote_names, set_capture, set_model
from ampfit.workspace.fit import add_capture
from ampfit.workspace.params import read_params

TEXT = "# mine\ncaptures:\n  5150: {dry: é.wav, wet: b.wav} # loud\noptimizer:\n  learning_rate: 3e-3\n"


@pytest.fixture
def workspace(tmp_path):
    return create_workspace(tmp_path / "rig", with_examples=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_params_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "params.yaml").write_text(TEXT, encoding=encoding, newline=newline)
    params = read_params(tmp_path / "params.yaml")
    assert params.captures["5150"].signals.dry == "é.wav"
    assert params.sections == {"optimizer": {"learning_rate": 0.003}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("capturs: {}", "unknown key 'capturs'. Did you mean 'captures'?"),
        ("training: {steps: -1}", "training.steps is -1"),
        ("captures: {a: {dry: x}}", "capture 'a': give either 'wet'"),
        (
            "captures: {a: {dry: x, wet: y, split: {metod: z}}}",
            "unknown key 'split.metod'. Did you mean 'split.method'?",
        ),
        ("captures: {my amp: {dry: x, wet: y}}", "Try 'my_amp'"),
        ("captures: {../up: {dry: x, wet: y}}", "Try 'up'"),
        ("captures: {aux: {dry: x, wet: y}}", "Try 'aux_capture'"),
        ("captures: {a: {dry: x, wet: y}, A: {dry: x, wet: y}}", "differ only in case"),
        ("models: {a-b: []}", "Try 'a_b'"),
        ("models: {a: model=lstm}", "must be a list of overrides"),
        ("models:\n\ta: []", "line 2: not valid YAML"),
        ("models: {a: [], a: []}", "duplicate key"),
        ("- a", "must hold `name: value` lines"),
        ("format_version: 3", "Upgrade ampfit"),
        ("format_version: '3'", "Upgrade ampfit"),
        ("format_version: one", "must be a whole number"),
    ],
)
def test_bad_params_are_named(tmp_path, text, message):
    (tmp_path / "params.yaml").write_text(text)
    with pytest.raises(ConfigError) as error:
        read_params(tmp_path / "params.yaml")
    assert message in str(error.value)


def test_names_that_look_like_numbers_are_quoted_as_typed(tmp_path):
    (tmp_path / "p.yaml").write_text("captures:\n  007: {} # spy\n  1e3: {}\nmodels: {800: [], true: []}\n")
    assert sorted(quote_names(tmp_path / "p.yaml")) == ["007", "1e3", "800", "true"]
    assert (
        tmp_path / "p.yaml"
    ).read_text() == "captures:\n  '007': {} # spy\n  '1e3': {}\nmodels: {'800': [], 'true': []}\n"


def test_adding_a_capture_keeps_every_line_of_the_users(workspace):
    before = (REPOSITORY / "params.yaml").read_text().replace("\n", "\r\n")
    workspace.params.write_bytes(before.encode())
    add_capture(
        workspace.root,
        "on",
        workspace.root / "takes/it's: #1.wav",
        Path("/elsewhere/$wet.wav"),
        {"make": "no"},
        ignore,
    )
    set_model(workspace, "a2", ["model=a2", "model.dilations=[1,2]"], "on")
    after = workspace.params.read_bytes().decode()
    remaining = iter(after.split("\r\n"))
    assert all(line in remaining for line in before.split("\r\n"))
    params = read_params(workspace.params)
    assert (params.captures["on"].signals.dry, params.captures["on"].sections) == (
        "takes/it's: #1.wav",
        {"gear": {"make": "no"}},
    )
    assert params.models["a2"] == ("model=a2", "model.dilations=[1,2]")
    assert "on" in yaml.safe_load(after)["captures"]


def test_captures_are_named_after_their_recordings_and_never_replace_another(workspace):
    def name(wet):
        return set_capture(workspace, None, Signals(dry="/di.wav", wet=wet), {})

    assert name("/rigs/JCM 800/wet.wav") == "JCM_800"
    assert name("/rigs/JCM 800/wet.wav") == "JCM_800"
    assert name("/other/jcm 800-target.wav") == "jcm_800_2"
    assert name("/rigs/pickup/*-target.wav") == "pickup"


def test_a_recipe_that_another_capture_was_trained_with_is_not_replaced(workspace):
    for capture in ("one", "two"):
        set_capture(workspace, capture, Signals(dry="/a.wav", wet="/b.wav"), {})
    assert set_model(workspace, "a2", ["model=a2"], "one") == "a2"
    workspace.published("one", "a2").model.mkdir(parents=True)
    assert set_model(workspace, "a2", ["model=a2", "training=best"], "two") == "a2_best"
    assert set_model(workspace, "a2", ["training=best", "model=a2"], "one") == "a2_best"
    assert set_model(workspace, "a2", ["model=a2", "model.channels=4"], "two") == "a2_channels4"
    assert set_model(workspace, "a2", ["model=a2", "training.warm_start=x/old.nam"], "two") == "a2_old"
    assert set_model(workspace, "a2", ["model=a2", "training=quick"], "one") == "a2"


@pytest.mark.parametrize(
    ("entry", "overrides"),
    [
        ("{model: {preset: gru, hidden: 8}, training: quick}", "model=gru model.hidden=8 training=quick"),
        ("{model: gru, model.hidden: 8, loss: {stft: 0}}", "model=gru model.hidden=8 loss.stft=0"),
        ("{model: {hidden: 8}}", "model=lstm model.hidden=8"),
        ("{training: {steps: null, splicing: false}}", "training.steps=null training.splicing=false"),
        ("{model: {preset: hybrid, network: {preset: gru}}}", "model=hybrid model@model.network=gru"),
        ("{model: {preset: a2, dilations: [1, 2]}}", "model=a2 model.dilations=[1,2]"),
    ],
)
def test_a_model_may_be_a_mapping(tmp_path, entry, overrides):
    (tmp_path / "params.yaml").write_text(f"models:\n  lstm: {entry}\n")
    assert read_params(tmp_path / "params.yaml").models == {"lstm": tuple(overrides.split())}


def test_another_device_inherits_no_notes_but_the_author(workspace):
    notes = {"gear": {"make": "Boss", "modeled_by": "Ana"}, "align": {"latency_samples": 9}}
    set_capture(workspace, "amp", Signals(dry="/di.wav", wet="/a.wav"), notes)
    set_capture(workspace, "amp", Signals(dry="/di.wav", wet="/a.wav"), {}, other_device=True)
    assert read_params(workspace.params).captures["amp"].sections == {"gear": {"modeled_by": "Ana"}}


def test_one_experiments_settings_reach_neither_the_next_nor_new_recordings(workspace):
    def sections(wet, changes, afresh=False):
        set_capture(workspace, "amp", Signals(dry="/di.wav", wet=wet), changes, afresh)
        return read_params(workspace.params).captures["amp"].sections

    first = {"align": {"latency_samples": 0}, "split": {"method": "shuffled"}}
    assert sections("/a.wav", first, afresh=True) == sections("/a.wav", {}) == first
    assert sections("/a.wav", {}, afresh=True) == {}
    assert sections("/a.wav", {"align": {"latency_samples": 9}}) == sections("/a.wav", {}, afresh=True)
    assert sections("/b.wav", {}) == {}
