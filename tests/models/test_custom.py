import json
import shutil
import sys
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
from support.custom import NETS, custom, write_nets
from support.training import (
    LSTM,
    RATE,
    Reports,
    interrupt_at_point,
    overdriven,
    played_in_blocks,
    same_weights,
    tiny_job,
    tiny_parts,
    tiny_recipe,
)
from typer.testing import CliRunner

import ampfit
from ampfit.audio.files import write_audio
from ampfit.cli.main import app
from ampfit.config.runtime import Runtime
from ampfit.errors import ConfigError, FormatError
from ampfit.models.composite import BlendSettings, HybridSettings
from ampfit.models.engine import play
from ampfit.models.families import ImportedSettings, check_model, input_files
from ampfit.models.model import UntrustedCode, load_model, save_model
from ampfit.training.fit import fit_model
from ampfit.training.job import Job

pytestmark = pytest.mark.services

DRY = overdriven(3000, 7)[0]


@pytest.fixture
def home(tmp_path, new_user):
    return write_nets(tmp_path / "workspace")


def fit(home, settings=None, steps=5, **job):
    job = {"checkpoint_dir": Path(mkdtemp(dir=home.parent))} | job  # with which the code becomes trusted
    return fit_model(
        tiny_parts(), settings or custom(), tiny_recipe(steps=steps), tiny_job("auto", home=home, **job)
    )


@pytest.mark.parametrize(
    "name", ["Tiny", *(pytest.param(name, marks=pytest.mark.services) for name in ("Unstated", "Kitchen"))]
)
def test_it_learns_is_stored_and_plays_in_any_blocks_as_it_validated(home, name):
    settings, recipe = custom(f"my_nets.{name}"), tiny_recipe({"stft": 0}, {"learning_rate": 0.02}, steps=120)
    trained = fit_model(
        tiny_parts(), settings, recipe, tiny_job("auto", home=home, checkpoint_dir=home / "checkpoints")
    )
    assert trained.validation_esr < 0.05  # the best linear filter leaves 0.08
    assert trained.validation_esr == pytest.approx(min(p.validation_error for p in trained.curve), rel=0.1)
    save_model(trained.model, home / "model")
    loaded, whole = load_model(home / "model"), play(trained.model, DRY)
    assert same_weights(loaded, trained.model)
    assert np.array_equal(play(loaded, DRY), whole)
    np.testing.assert_allclose(played_in_blocks(loaded, DRY), whole, atol=2e-4)


def test_a_receptive_field_is_taken_as_stated_or_measured(home):
    assert custom().spec(home).context_samples == 6
    assert custom("my_nets.Unstated").spec(home).context_samples == 1024


def test_arguments_reach_the_module_and_may_have_targets_of_their_own(home):
    shapes = (
        custom(width=8, activation={"_target_": "torch.nn.PReLU", "num_parameters": 8}).spec(home).shapes()
    )
    assert (shapes["net.0.1.weight"], shapes["net.1.weight"]) == ((8, 1, 4), (8,))


def test_dropout_and_running_statistics_resume_to_the_same_weights(home, monkeypatch):
    monkeypatch.setattr("ampfit.training.loop.CHECKPOINT_SECONDS", 0)
    settings, folder = custom("my_nets.Kitchen"), home / "checkpoints"
    with pytest.raises(KeyboardInterrupt):
        fit(home, settings, 12, checkpoint_dir=folder, on_point=interrupt_at_point(2))
    resumed = fit(home, settings, 12, checkpoint_dir=folder, on_progress=(reports := Reports())).model
    assert "5 of 12" in " ".join(reports.messages)
    assert same_weights(resumed, fit(home, settings, 12).model)
    assert resumed.weights["frozen"] == 1
    assert 0 < resumed.weights["norm.num_batches_tracked"] <= 12


@pytest.mark.parametrize(
    ("layers", "forward", "message"),
    [
        ("nn.Conv1d(1, 1, 5, padding='same')", "self.net(x)", "looks ahead.*up to 2 samples"),
        ("nn.Conv1d(1, 1, 3, padding=1); nn.init.dirac_(self.net.weight)", "self.net(x)", "looks ahead"),
        ("nn.GroupNorm(1, 1)", "self.net(x)", "looks ahead"),
        (
            "nn.GRU(1, 1, bidirectional=True)",
            "self.net(x.permute(2, 0, 1))[0].sum(2).T[:, None]",
            "looks ahead",
        ),
        ("nn.Conv1d(1, 1, 5)", "self.net(x)", r"\(2, 1, 4095\)"),
        ("nn.Conv1d(1, 2, 1)", "self.net(x)", r"\(2, 2, 4099\)"),
        ("nn.PReLU()", "self.net(x), None", "tuple"),
        ("nn.Tanh()", "self.net(x)", "no parameters to train"),
        ("nn.PReLU()", "self.net(x) + torch.randn_like(x)", "differently each time"),
        ("nn.PReLU()", "self.net(x) * (torch.arange(x.shape[-1]) % 2)", "starts a sample later"),
        (
            "causal(1, 1, 9); self.receptive_field = 3",
            "self.net(x)",
            "receptive_field of 3, but hears further",
        ),
        ("nn.PReLU(); self.receptive_field = 0.3", "self.net(x)", "whole number of samples"),
        ("nn.PReLU(); self.receptive_field = 10**9", "self.net(x)", "samples of the past, and the limit"),
        ("nn.Linear(2001, 2001)", "x", "4,006,002 weights, and the limit"),
        ("nn.PReLU(); self.register_buffer('big', torch.tensor(2**40 + 1))", "x", "'big'.*persistent=False"),
        ("nn.PReLU()", "self.missing(x)", r"failed in bad.py, line 8: AttributeError"),
        ("nn.PReLU()", "self.net(x).detach()", "does not require grad"),
        (
            "nn.PReLU(); import absent_library",
            "x",
            "line 6: ModuleNotFoundError: No module named 'absent_library'",
        ),
        ("nn.PReLU(", "x", "bad.py: is not valid Python.*line 6"),
    ],
)
def test_an_unfit_module_is_refused_before_any_work(home, layers, forward, message):
    (home / "bad.py").write_text(
        "import torch\nfrom my_nets import nn, causal\nclass Bad(nn.Module):\n  def __init__(self):\n"
        f"    super().__init__()\n    self.net = {layers}\n  def forward(self, x):\n    return {forward}\n"
    )
    with pytest.raises(ConfigError, match=message):
        check_model(custom("bad.Bad"), home)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (custom(""), "names no network"),
        (custom("Tiny"), "Name a module and a class"),
        (custom("my_net.Tiny"), "has no my_net.py"),
        (custom("my_nets.Tinny"), "my_nets.py defines no Tinny"),
        (custom(depth=2), "unexpected keyword argument 'depth'"),
        (custom("collections.Counter"), "gives a Counter"),
        (HybridSettings(network=custom("my_net.Tiny")), "has no my_net.py"),
    ],
)
def test_a_target_that_cannot_be_built_is_named(home, settings, message):
    with pytest.raises(ConfigError, match=message):
        check_model(settings, home)


def test_its_input_files_are_the_workspace_modules_that_it_imports(home):
    (home / "unrelated.py").touch()
    (home / "blocks" / "__init__.py").write_text("def late():\n    from . import sizes\n")
    (home / "blocks" / "sizes.py").write_text("import my_nets")
    names = ["blocks/__init__.py", "blocks/layers.py", "blocks/sizes.py", "my_nets.py"]
    for settings in (custom(), HybridSettings(network=custom())):
        assert input_files(settings, home) == {name: home / name for name in names}


def test_an_installed_network_depends_on_its_own_module(home, tmp_path, monkeypatch):
    library = tmp_path / "site" / "their_nets"
    library.mkdir(parents=True)
    (library / "__init__.py").write_text("raise SystemExit('it was run')")
    (library / "small.py").touch()
    monkeypatch.syspath_prepend(library.parent)
    assert input_files(custom("their_nets.small.Net"), home) == {"their_nets.small": library / "small.py"}


def test_an_old_model_plays_beside_a_new_one_after_its_source_has_changed(home, tmp_path):
    old = fit(home).model
    save_model(old, home / "old")
    (home / "my_nets.py").write_text(NETS.replace("nn.Tanh()", "nn.PReLU()"))
    new = fit(home).model
    shutil.move(home / "old", tmp_path / "moved")
    shutil.rmtree(home)
    assert new.weight_count == old.weight_count + 1
    assert not np.array_equal(play(new, DRY), play(old, DRY))
    assert np.array_equal(play(load_model(tmp_path / "moved"), DRY), play(old, DRY))
    assert not {"my_nets", "blocks"} & sys.modules.keys()


@pytest.fixture
def downloaded(home):
    """A model that this user trained, whose code someone has changed so that it leaves a file."""
    folder = home / "theirs"
    save_model(fit(home).model, folder)
    document = json.loads((folder / "model.json").read_text())
    document["spec"]["source"]["my_nets.py"].append(f"open({str(folder / 'ran')!r}, 'w').close()")
    (folder / "model.json").write_text(json.dumps(document))
    return folder


def test_code_from_elsewhere_runs_only_when_the_user_says_so(downloaded):
    for path in (downloaded, downloaded / "model.json", downloaded / "weights.safetensors"):
        with pytest.raises(FormatError, match=r"my_nets\.Tiny.*my_nets\.py.*--trust-code.*trust_code=True"):
            ampfit.load_model(path)
    with pytest.raises(FormatError, match="--trust-code"):
        ampfit.apply_effects(DRY, RATE, [{"effect": "model", "path": str(downloaded)}])
    assert not (downloaded / "ran").exists()
    ampfit.play(ampfit.load_model(downloaded, trust_code=True), DRY)
    assert (downloaded / "ran").exists()
    with pytest.raises(FormatError, match="--trust-code"):  # saying so once does not last
        ampfit.load_model(downloaded)


def test_trust_belongs_to_the_user_and_covers_the_members_of_a_blend(home, new_user):
    model = fit(home, BlendSettings(main=LSTM, treble=custom())).model
    save_model(model, home / "model")
    assert same_weights(load_model(home / "model"), model)
    new_user()
    with pytest.raises(FormatError, match="--trust-code"):
        load_model(home / "model")


def test_a_fit_without_a_checkpoint_folder_writes_nothing_and_so_trusts_nothing(home):
    save_model(fit(home, checkpoint_dir=None).model, home / "model")
    with pytest.raises(UntrustedCode):
        load_model(home / "model")


def test_a_model_cannot_hide_its_code_under_another_kind(downloaded):
    file = downloaded / "model.json"
    file.write_text(file.read_text().replace('"kind": "custom"', '"kind": "tcn"'))
    with pytest.raises(FormatError, match="damaged"):
        load_model(downloaded)


def test_the_commands_take_the_flag(downloaded, tmp_path):
    write_audio(dry := tmp_path / "dry.wav", DRY, RATE)
    commands = [
        ["render", downloaded, dry, tmp_path / "rendered.wav"],
        ["effect", dry, tmp_path / "effected.wav", "model", f"path={downloaded}"],
        ["export", downloaded, tmp_path / "exports"],
        ["play", downloaded],
    ]
    for command in commands:
        assert "--trust-code" in str(CliRunner().invoke(app, list(map(str, command))).exception)
    assert not (downloaded / "ran").exists()
    rendered, effected, exported = (
        CliRunner().invoke(app, [*map(str, c), "--trust-code"]) for c in commands[:3]
    )
    assert (rendered.exit_code, effected.exit_code) == (0, 0)
    assert "only a WaveNet, an LSTM or a linear filter" in exported.output


@pytest.mark.parametrize(
    ("settings", "start"),
    [(ImportedSettings(path="theirs"), None), (custom(), "theirs")],
    ids=["imported", "warm"],
)
def test_imports_and_warm_starts_obey_the_same_rule(home, downloaded, settings, start):
    recipe = tiny_recipe(steps=2, warm_start=start)
    with pytest.raises(FormatError, match="trust_code=true"):
        fit_model(tiny_parts(), settings, recipe, Job(home=home))
    assert not (downloaded / "ran").exists()
    trained = fit_model(tiny_parts(), settings, recipe, Job(Runtime(threads=1, trust_code=True), home=home))
    assert trained.model.spec.source == load_model(downloaded, trust_code=True).spec.source
