from pathlib import Path

import pytest
import yaml
from support.commands import REPOSITORY

from ampfit.errors import AudioError, ConfigError
from ampfit.workspace.captures import add_capture, set_capture, set_model
from ampfit.workspace.creation import create_workspace
from ampfit.workspace.editing import quote_names
from ampfit.workspace.fit import EXAMPLE_STEPS
from ampfit.workspace.params import read_params
from ampfit.workspace.resolved import IngestPlan, read_plan
from ampfit.workspace.stages import configure

TEXT = "# mine\ncaptures:\n  5150: {dry: é.wav, wet: b.wav} # loud\noptimizer:\n  learning_rate: 3e-3\n"


@pytest.fixture
def workspace(tmp_path):
    return create_workspace(tmp_path / "rig", with_examples=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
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
            "unknown key 'split.metod'. Did you mean 'method'?",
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
        ("format_version: 2", "Upgrade ampfit"),
        ("format_version: '2'", "Upgrade ampfit"),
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
        return set_capture(workspace, None, Path("/di.wav"), Path(wet), {})

    assert name("/rigs/JCM 800/wet.wav") == "JCM_800"
    assert name("/rigs/JCM 800/wet.wav") == "JCM_800"
    assert name("/other/jcm 800-target.wav") == "jcm_800_2"
    assert name("/rigs/pickup/*-target.wav") == "pickup"


def test_a_recipe_that_another_capture_was_trained_with_is_not_replaced(workspace):
    for capture in ("one", "two"):
        set_capture(workspace, capture, Path("/a.wav"), Path("/b.wav"), {})
    assert set_model(workspace, "a2", ["model=a2"], "one") == "a2"
    workspace.run_folders("one", "a2").model.mkdir(parents=True)
    assert set_model(workspace, "a2", ["model=a2", "training=best"], "two") == "a2_2"
    assert set_model(workspace, "a2", ["model=a2", "training=quick"], "one") == "a2"


def test_a_new_workspace_replaces_nothing(tmp_path):
    (tmp_path / "params.yaml").write_text("mine")
    with pytest.raises(ConfigError, match="in the way"):
        create_workspace(tmp_path, with_examples=True)
    assert [path.name for path in tmp_path.iterdir()] == ["params.yaml"]

    (tmp_path / "params.yaml").rename(tmp_path / ".gitignore")
    workspace = create_workspace(tmp_path, with_examples=True)
    assert (tmp_path / ".gitignore").read_text().startswith("mine\n")
    assert read_params(workspace.params).sections["training"]["steps"] == EXAMPLE_STEPS


def test_recordings_are_known_by_content_and_may_be_unplugged(workspace, tmp_path):
    def fingerprints():
        configure.run(workspace)
        return read_plan(workspace.resolved("ingest", "amp"), IngestPlan).files

    dry, wet = tmp_path / "dry.wav", tmp_path / "wet.wav"
    set_capture(workspace, "amp", dry, wet, {})
    set_model(workspace, "a2", ["model=a2"], "amp")
    with pytest.raises(AudioError, match=r"dry\.wav"):
        fingerprints()
    dry.write_bytes(b"1")
    wet.write_bytes(b"2")
    first = fingerprints()
    wet.write_bytes(b"3")
    second = fingerprints()
    assert first != second
    dry.unlink()
    wet.unlink()
    assert fingerprints() == second


def test_a_glob_that_no_longer_pairs_is_an_error_not_old_audio(workspace, tmp_path):
    for name in ("a-dry.wav", "a-wet.wav", "b-dry.wav", "b-wet.wav"):
        (tmp_path / name).write_bytes(b"1")
    add_capture(workspace.root, "amp", tmp_path / "*-dry.*", tmp_path / "*-wet.*")
    configure.run(workspace)
    (tmp_path / "a-wet.flac").write_bytes(b"2")
    with pytest.raises(AudioError, match="same take"):
        configure.run(workspace)


def test_one_experiments_settings_reach_neither_the_next_nor_new_recordings(workspace):
    def sections(wet, changes, afresh=False):
        set_capture(workspace, "amp", Path("/di.wav"), Path(wet), changes, afresh)
        return read_params(workspace.params).captures["amp"].sections

    first = {"align": {"latency_samples": 0}, "split": {"method": "shuffled"}}
    assert sections("/a.wav", first, afresh=True) == sections("/a.wav", {}) == first
    assert sections("/a.wav", {}, afresh=True) == {}
    assert sections("/a.wav", {"align": {"latency_samples": 9}}) == sections("/a.wav", {}, afresh=True)
    assert sections("/b.wav", {}) == {}


def test_a_folder_with_the_users_own_results_is_no_place_for_a_workspace(tmp_path):
    (tmp_path / "survey").mkdir()
    (tmp_path / "survey/thesis.txt").write_text("years of work")
    with pytest.raises(ConfigError, match="survey"):
        create_workspace(tmp_path, with_examples=False)
