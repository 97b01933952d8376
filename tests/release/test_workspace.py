"""A workspace with the release's own dvc.yaml, pipeline/ and conf/."""

import json
import re
import shutil

import numpy as np
import pytest
from safetensors.numpy import load_file
from support.commands import TINY_WAVENET, run
from support.release import INTERRUPTED_AT_STEP, SCRIPTS, SWEEPS, SWEPT, apart, sweep_command
from support.release_store import assert_store_is_whole, stored_runs

import ampfit

pytestmark = pytest.mark.services


def contents(workspace, *patterns):
    paths = [path for pattern in patterns for path in workspace.glob(pattern) if path.is_file()]
    assert paths
    return {path.relative_to(workspace): path.read_bytes() for path in paths}


def graph(workspace):
    return contents(workspace, "dvc.yaml", "pipeline/*.py", "conf/**/*.yaml")


def models(workspace):
    return contents(workspace, "models/amp/*/*", "models/pedal/*/*")


def reproduced(workspace):
    """The kinds of stage that `dvc repro` ran."""
    stages = set(re.findall(r"Running stage '(\w+)", run("dvc", "repro", cwd=workspace).stdout))
    assert "configure" in stages
    return stages


def wet_audio(workspace):
    parts = ampfit.load_parts(workspace, "amp")
    return np.concatenate([segment.wet for segment in (*parts.train, *parts.validation, *parts.test)])


def test_repro_retrains_nothing_and_logs_nothing_twice(release, workspace):
    trained, runs = models(workspace), stored_runs(workspace)
    assert not {"ingest", "train"} & reproduced(workspace)
    assert models(workspace) == trained
    assert graph(workspace) == graph(release.code)
    assert_store_is_whole(workspace, runs)
    assert "lstm" in run("dvc", "metrics", "show", cwd=workspace).stdout
    assert "earlier" not in run("ampfit", "compare", cwd=workspace).stdout
    own = [row for row in ampfit.list_runs(workspace, capture="amp") if not row.sweep]
    assert ["idle_noise_db" in row.metrics for row in own] == [True, True]
    for path in ("exports/amp/wavenet/model.nam", "reports/amp/index.html", "survey/package.zip"):
        assert (workspace / path).is_file()


def test_repro_does_without_archived_recordings(workspace, tmp_path):
    trained, audio = models(workspace), wet_audio(workspace)
    shutil.move(workspace / "recordings", tmp_path)
    assert not {"ingest", "train"} & reproduced(workspace)
    assert models(workspace) == trained
    np.testing.assert_array_equal(wet_audio(workspace), audio)


def test_an_upgrade_retrains_nothing_and_keeps_archived_audio(workspace, tmp_path):
    trained, audio, runs = models(workspace), wet_audio(workspace), stored_runs(workspace)
    shutil.move(workspace / "recordings", tmp_path)
    run("ampfit", "upgrade", cwd=workspace)
    assert not {"ingest", "train"} & reproduced(workspace)
    assert models(workspace) == trained
    np.testing.assert_array_equal(wet_audio(workspace), audio)
    assert "# borrowed, and since returned" in (workspace / "params.yaml").read_text()
    assert_store_is_whole(workspace, runs)


def test_fit_adds_a_capture(release, workspace, tmp_path):
    trained, dry = models(workspace), workspace / "recordings/dry.wav"
    run("ampfit", "effect", dry, "wet.wav", "pedal", "drive_db=12", cwd=tmp_path)
    fit = ["fit", dry, "wet.wav", "--workspace", workspace, "--name", "boost", *TINY_WAVENET]
    run("ampfit", *fit, cwd=tmp_path)
    (model,) = workspace.glob("models/boost/*")
    assert ampfit.load_model(workspace / "exports/boost" / model.name / "model.nam").sample_rate == 48_000
    metrics = json.loads((workspace / "reports/boost/metrics.json").read_text())[model.name]
    assert 0 < metrics["esr"] < 1
    assert [run.model for run in ampfit.list_runs(workspace, capture="boost")] == [model.name]
    assert models(workspace) == trained
    assert graph(workspace) == graph(release.code)


def test_an_interrupted_training_resumes_and_ends_as_an_unbroken_one(restore_workspace):
    paths = [f"models/amp/{name}/weights.safetensors" for name in ("wavenet", "lstm")]
    finished = restore_workspace()
    unbroken = [load_file(finished / path) for path in paths]
    workspace = restore_workspace("interrupted")
    result = run("dvc", "repro", "train@amp-wavenet", "train@amp-lstm", cwd=workspace)
    said = result.stdout + result.stderr
    assert re.findall(r"[Rr]esuming at step (\d+)", said) == [str(INTERRUPTED_AT_STEP)] * 2
    for path, weights in zip(paths, unbroken, strict=True):
        assert apart(load_file(workspace / path), weights) < 0.01


def test_a_finished_sweep_is_not_repeated(workspace):
    swept, runs = contents(workspace, "sweeps/*/amp/*/model/*"), stored_runs(workspace)
    said = "".join(run(*sweep_command(name), cwd=workspace).stdout for name in SWEEPS)
    assert said.count("finished before") == len(SWEPT) + 1
    assert contents(workspace, "sweeps/*/amp/*/model/*") == swept
    assert_store_is_whole(workspace, runs)


def test_a_script_gets_the_same_from_every_public_name(release, workspace, tmp_path):
    run("python", SCRIPTS / "use_python.py", tmp_path / "python.npz", cwd=workspace)
    then, now = np.load(release.folder / "python.npz"), np.load(tmp_path / "python.npz")
    assert now.files == then.files
    for name in then.files:
        if then[name].dtype.kind == "f":
            np.testing.assert_allclose(now[name], then[name], atol=1e-5, err_msg=name, strict=True)
        else:
            np.testing.assert_array_equal(now[name], then[name], err_msg=name)
