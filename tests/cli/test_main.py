import pytest
from support.commands import run
from support.in_process import ampfit

from ampfit import __version__


def test_help_loads_no_heavy_library(tmp_path):
    code = "import sys, ampfit.cli.main as m; m.app(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = set(run("python", "-c", code, cwd=tmp_path).stdout.split())
    assert {"fit", "separate", "ampfit.cli.main"} <= loaded
    assert not loaded & {"numpy", "torch", "mlflow", "dvc", "hydra", "pydantic", "numba"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "dry.wav", "wet.wav"], "dry.wav: there is no such file"),
        (["fit", "dry.wav", "wet.wav", "training.steps=0"], "training.steps is 0"),
        (["fit", "dry.wav", "wet.wav", "--name", "a b"], "Try 'a_b'"),
        (["compare"], "is not an ampfit workspace"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = ampfit(*arguments)
    assert done.status == 2 and message in done.errors
    assert len(done.errors.splitlines()) == 1
    assert list(tmp_path.iterdir()) == []


def test_beside_the_workspace_that_fit_made_the_option_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ampfit("init", "ampfit-workspace").status == 0
    done = ampfit("compare")
    assert done.status == 2 and "--workspace ampfit-workspace" in done.errors


def test_the_version_is_shown():
    done = ampfit("--version")
    assert (done.status, done.out) == (0, f"ampfit {__version__}\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--epochs", "100"], "the setting training.epochs=VALUE"),
        (["--model=lstm"], "the setting model=VALUE"),
        (["name=my_amp"], "Write --name my_amp"),
        (["--worksapce", "w"], "--workspace"),
        (["gear.knobs=tone", "5"], 'gear.knobs="tone 5, dist 7"'),
    ],
)
def test_options_and_settings_are_told_apart(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = ampfit("fit", "dry.wav", "wet.wav", *arguments)
    assert done.status == 2 and message in done.errors
