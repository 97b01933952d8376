"""A workspace with a release's own dvc.yaml, pipeline/ and conf/."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.commands import TINY_WAVENET, run, stages_run
from support.release import SCRIPTS, SWEPT, survey_key, sweep_command
from support.release_store import assert_store_is_whole, stored_runs

import ampfit
from ampfit.config.training import PLAIN_TRAINING

pytestmark = pytest.mark.services

DATA_AND_TRAINING = {"ingest", "align", "split", "train"}


def contents(workspace, *patterns):
    paths = [path for pattern in patterns for path in workspace.glob(pattern) if path.is_file()]
    assert paths
    return {path.relative_to(workspace): path.read_bytes() for path in paths}


def models(workspace):
    return contents(workspace, "models/amp/*/*", "models/pedal/*/*")


def reproduced(workspace):
    """The kinds of stage that `dvc repro` ran."""
    return {stage.partition("@")[0] for stage in stages_run(run("dvc", "repro", cwd=workspace).stdout)}


def wet_audio(workspace):
    parts = ampfit.load_parts(workspace, "amp")
    return np.concatenate([segment.wet for segment in (*parts.train, *parts.validation, *parts.test)])


def test_repro_upgrades_it_and_retrains_nothing_and_logs_nothing_twice(workspace):
    trained, runs = models(workspace), stored_runs(workspace)
    listening, package = contents(workspace, "listening/*/**/[!.]*"), survey_key(workspace)["package"]
    assert stages_run(run("dvc", "repro", cwd=workspace, status=255).stdout) == {"configure"}
    assert not (workspace / "build/train").exists()
    assert not DATA_AND_TRAINING & reproduced(workspace)
    assert reproduced(workspace) == {"configure", "summary"}
    assert models(workspace) == trained
    # The first release cut other clips, so its workspace gets a second package, with a key of its own.
    assert contents(workspace, "listening/*/**/[!.]*").items() >= listening.items()
    assert_store_is_whole(workspace, runs)
    assert not [*workspace.glob("kept"), *workspace.glob("earlier"), *workspace.glob("*/**/*.new.*")]
    assert "lstm" in run("dvc", "metrics", "show", cwd=workspace).stdout
    assert "earlier" not in run("ampfit", "compare", cwd=workspace).stdout
    own = [row for row in ampfit.list_runs(workspace, capture="amp") if not row.sweep]
    assert ["idle_noise_db" in row.metrics for row in own] == [True, True]
    for path in (
        "exports/amp/wavenet/model.nam",
        "exports/amp/wavenet/amp-wavenet.nam",
        "survey/package.zip",
    ):
        assert (workspace / path).is_file()
    assert package in (workspace / "reports/amp/index.html").read_text()


def test_an_upgrade_keeps_archived_audio_and_all_that_the_user_edited(workspace, tmp_path):
    trained, audio = models(workspace), wet_audio(workspace)
    shutil.move(workspace / "recordings", tmp_path)
    edits = {
        "conf/loss/esr.yaml": "# mine\n",
        "pipeline/train.py": "# mine\n",
        "survey/forms/blank-answers.csv": "typed\n",
        "results/amp/lstm/notes.txt": "typed\n",
        "dvc.yaml": "\n  mine:\n    cmd: echo ñ > mine.txt\n",
    }
    for name, text in edits.items():
        with (workspace / name).open("a", encoding="utf-8") as file:
            file.write(text)
    edited = contents(workspace, *edits)
    (workspace / "conf/model/gru.yaml").unlink()
    before = contents(workspace, "*", "conf/*/*", "build/**/*")
    run("ampfit", "upgrade", "--dry-run", cwd=workspace)
    assert contents(workspace, "*", "conf/*/*", "build/**/*") == before

    for _ in range(2):
        run("ampfit", "upgrade", cwd=workspace)
    ran = reproduced(workspace)
    run("dvc", "checkout", "--force", cwd=workspace)
    assert "mine" in ran and not DATA_AND_TRAINING & ran
    assert models(workspace) == trained
    np.testing.assert_array_equal(wet_audio(workspace), audio)
    assert [*contents(workspace, "kept/*/dvc.yaml*").values()] == [edited.pop(Path("dvc.yaml"))]
    assert contents(workspace, *map(str, edited)) == edited
    assert "# borrowed, and since returned" in (workspace / "params.yaml").read_text()
    assert not (workspace / "conf/model/gru.yaml").exists() and (workspace / "conf/model/tcn.yaml").exists()


def test_an_upgrade_finds_the_models_in_dvcs_cache(workspace):
    trained = models(workspace)
    for folder in ("build", "models", "results"):
        shutil.rmtree(workspace / folder)
    run("ampfit", "upgrade", cwd=workspace)
    assert models(workspace) == trained
    assert "train@" not in run("dvc", "status", "train", cwd=workspace).stdout


def test_fit_adds_a_capture(workspace, tmp_path):
    trained, dry = models(workspace), workspace / "recordings/dry.wav"
    run("ampfit", "effect", dry, "wet.wav", "pedal", "drive_db=12", cwd=tmp_path)
    fit = ["fit", dry, "wet.wav", "--workspace", workspace, "--name", "boost", *TINY_WAVENET]
    run("ampfit", *fit, cwd=tmp_path)
    (model,) = workspace.glob("models/boost/*")
    assert ampfit.load_model(*workspace.glob("exports/boost/*/*.nam")).sample_rate == 48_000
    metrics = json.loads((workspace / "reports/boost/metrics.json").read_text())[model.name]
    assert 0 < metrics["esr"] < 1
    assert [run.model for run in ampfit.list_runs(workspace, capture="boost")] == [model.name]
    assert models(workspace) == trained


def test_a_finished_sweep_is_not_repeated_if_its_recipe_is_named(workspace):
    swept = contents(workspace, "sweeps/*/amp/*/model/*")
    plain = (f"training.{key}={value}" for key, value in PLAIN_TRAINING.items())
    said = run(*sweep_command("families"), "loss=standard", *plain, cwd=workspace).stdout
    assert said.count("finished before") == len(SWEPT)
    assert contents(workspace, "sweeps/*/amp/*/model/*") == swept


def test_a_script_gets_the_same_from_every_public_name(release, workspace, tmp_path):
    run("python", SCRIPTS / "use_python.py", tmp_path / "python.npz", cwd=workspace)
    then, now = np.load(release.folder / "python.npz"), np.load(tmp_path / "python.npz")
    assert now.files == then.files
    for name in then.files:
        if then[name].dtype.kind == "f":
            np.testing.assert_allclose(now[name], then[name], atol=1e-5, err_msg=name, strict=True)
        else:
            np.testing.assert_array_equal(now[name], then[name], err_msg=name)
