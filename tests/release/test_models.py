"""A model of each family, and the files that the release exported from it."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from support.commands import run
from support.release import MODELS, SCRIPTS

import ampfit

pytestmark = pytest.mark.services


@pytest.fixture(scope="module")
def workspace(restore_workspace):
    """These tests only read it."""
    return restore_workspace()


@pytest.fixture(scope="module")
def played(release, workspace):
    return np.load(release.folder / "played.npz")


def assert_same_sound(now, then, what):
    assert now.shape == then.shape, what
    assert np.abs(now - then).max() < 1e-5 * np.abs(then).max(), what


def test_every_model_and_exported_file_plays_the_same_samples(workspace, played, tmp_path):
    run("python", SCRIPTS / "play_models.py", tmp_path / "played.npz", cwd=workspace)
    now = np.load(tmp_path / "played.npz")
    assert sorted(now.files) == sorted(played.files)
    for name in played.files:
        assert_same_sound(now[name], played[name], name)


@pytest.mark.parametrize("family", MODELS)
def test_a_model_exports_the_same_files(workspace, played, tmp_path, family):
    (model,) = workspace.glob(MODELS[family])
    exports = model.with_name("exports") if model.name == "model" else workspace / "exports/amp" / family
    if family == "imported":  # the graph exports no copy of a file, but the command does
        (exports,) = workspace.glob("sweeps/families/amp/a1_nano-*/exports")
    names = [(exports / path.name).relative_to(workspace).as_posix() for path in exports.iterdir()]
    names = [name for name in names if name in played]
    assert model.relative_to(workspace).as_posix() in played
    assert names or family == "blend"  # no player's format holds a blend
    run("ampfit", "export", model, "out", cwd=tmp_path, status=0 if names else 2)
    dry, sample_rate = ampfit.read_mono(workspace / "recordings/dry.wav")
    for name in names:
        (file,) = (
            path for path in (tmp_path / "out").glob(f"*{Path(name).suffix}") if path.name != "export.json"
        )
        exported = ampfit.load_model(file)
        assert_same_sound(ampfit.play(exported, dry[:24_000], sample_rate), played[name], name)


def test_export_writes_again_into_a_folder_that_the_release_exported_to(release, workspace, tmp_path):
    command = [
        "ampfit",
        "export",
        workspace / MODELS["wavenet"],
        "out",
        "--dry",
        workspace / "recordings/dry.wav",
    ]
    release.run(*command, cwd=tmp_path)
    run(*command, "--name", "Renamed", cwd=tmp_path)
    (file,) = (tmp_path / "out").glob("*.nam")
    assert "Renamed" in file.read_text()


def test_render_gives_the_same_file(release, workspace, tmp_path):
    (cabinet,) = workspace.glob("sweeps/families/amp/linear-*/exports/ir.wav")
    dry, _ = ampfit.read_mono(workspace / "recordings/dry.wav")
    soundfile.write(tmp_path / "in.wav", np.c_[dry[:22_050], dry[22_050:44_100]], 44_100)
    options = ["--cabinet", cabinet, "--input-gain", 3, "--output-gain", -6, "--as-played"]
    for ampfit_of, target in ((release.run, "then.wav"), (run, "now.wav")):
        ampfit_of("ampfit", "render", workspace / MODELS["lstm"], "in.wav", target, *options, cwd=tmp_path)
    (then, _), (now, sample_rate) = (soundfile.read(tmp_path / name) for name in ("then.wav", "now.wav"))
    assert sample_rate == 44_100
    assert_same_sound(now, then, "render")
