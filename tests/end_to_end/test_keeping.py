"""Nothing that a user made, or that cannot be made again, is lost."""

import json
import re
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support.captures import record_clipper
from support.commands import TINY_WAVENET, run, stages_run

import ampfit

pytestmark = pytest.mark.services

QUICK = [*TINY_WAVENET, "training.steps=20"]


def test_no_command_of_dvcs_touches_what_users_add_or_type(workspace):
    run("git", "add", "--all", cwd=workspace)
    run("git", "commit", "-m", "Baseline", cwd=workspace)
    names = [
        "survey/forms/blank-answers.csv",
        "survey/returned.txt",
        "exports/5150/lstm/riffs/a.txt",
        "reports/5150/index.html",
        "results/5150/lstm/notes.txt",
        "models/5150/lstm/notes.txt",
        "recordings/new.wav",
        "listening/answers/new.txt",
    ]
    for name in names:
        (workspace / name).parent.mkdir(exist_ok=True, parents=True)
        with (workspace / name).open("a") as file:
            file.write(f"typed into {name}")
    typed = {name: (workspace / name).read_bytes() for name in names}
    for command in (
        "dvc exp run --name other -S training.steps=7",
        "git checkout .",
        "dvc checkout --force",
        "dvc repro",
        "dvc exp apply other",
        "dvc repro",
    ):
        run(*command.split(), cwd=workspace)
        assert {name: (workspace / name).read_bytes() for name in names} == typed, command
        with zipfile.ZipFile(workspace / "survey/package.zip") as package:
            assert package.read("survey.js") == (workspace / "survey/package/survey.js").read_bytes()
    assert json.loads((workspace / "reports/5150/metrics.json").read_text())["lstm"]["training_steps"] < 60
    assert len(list(workspace.glob("earlier/5150/*_lstm*/model/weights.safetensors"))) == 2


def test_audio_is_stored_once_and_comes_back_if_it_is_damaged_or_deleted(trained_workspace, workspace):
    assert (trained_workspace / "build/ingest/5150/wet.npy").stat().st_nlink == 2
    audio = workspace / "build/ingest/5150/wet.npy"
    whole = audio.read_bytes()
    audio.chmod(0o644)
    audio.write_bytes(whole[:1000])
    run("dvc", "repro", "ingest@5150", cwd=workspace)
    assert audio.read_bytes() == whole
    shutil.rmtree(workspace / "build")
    assert not [stage for stage in stages_run(run("dvc", "repro", cwd=workspace).stdout) if "train" in stage]
    assert audio.read_bytes() == whole


def test_another_device_at_the_same_paths_replaces_the_capture_and_loses_nothing(tmp_path):
    fit = ["ampfit", "fit", *record_clipper(tmp_path, 5), "--workspace", "rig", "--name", "x"]
    rig, wet = tmp_path / "rig", soundfile.read(tmp_path / "wet.wav")[0]
    run(*fit, *QUICK, "gear.make=Borrowed", cwd=tmp_path)
    run(*fit, "model=linear", cwd=tmp_path)
    first = {name: (rig / f"exports/x/{name}/x-{name}.nam").read_bytes() for name in ("wavenet", "linear")}
    params = (rig / "params.yaml").read_bytes()

    refused = run("ampfit", "fit", fit[2], fit[2], *fit[4:], *QUICK, cwd=tmp_path, status=2)
    assert len(refused.stderr.splitlines()) == 1
    assert (rig / "params.yaml").read_bytes() == params
    assert not (rig / "earlier").exists()

    record_clipper(tmp_path, 20)
    output = run(*fit, *QUICK, cwd=tmp_path).stdout
    assert "'x' has other recordings now" in output
    for name, content in first.items():
        folder = tmp_path / re.search(rf"earlier x/{name} is kept.* in (\S+)", output)[1]
        assert (folder / f"exports/x-{name}.nam").read_bytes() == content
        assert ampfit.load_model(folder).sample_rate == 16_000
    assert np.array_equal(soundfile.read(next(rig.glob("earlier/x/*/wet/*.wav")))[0], wet)
    run("ampfit", "synth", next(rig.glob("earlier/x/*/wet/*.wav")), cwd=tmp_path, status=2)
    assert b"Borrowed" in next(rig.glob("earlier/x/*/params.yaml")).read_bytes()

    assert [path.parent.name for path in rig.glob("exports/x/*/*.nam")] == ["wavenet"]
    assert b"Borrowed" not in (rig / "exports/x/wavenet/x-wavenet.nam").read_bytes()
    assert list(json.loads((rig / "reports/x/metrics.json").read_text())) == ["wavenet"]
    assert "linear" not in run("ampfit", "compare", "--format", "csv", cwd=rig).stdout

    (rig / "mlflow.db").write_bytes(b"not a database" * 100)
    runs = sorted((row.capture, row.model) for row in ampfit.list_runs(rig))
    assert runs == [("x", "wavenet"), ("x (earlier)", "linear"), ("x (earlier)", "wavenet")]


def test_a_new_recipe_keeps_the_model_even_if_its_training_fails(workspace):
    weights = (workspace / "models/5150/lstm/weights.safetensors").read_bytes()
    params = workspace / "params.yaml"
    diverging = "model.hidden=8, optimizer=adam, optimizer.learning_rate=1e30"
    params.write_text(params.read_text().replace("model.hidden=8", diverging))
    run("dvc", "repro", cwd=workspace, status=255)
    assert (workspace / "models/5150/lstm/weights.safetensors").read_bytes() == weights
    assert (workspace / "exports/5150/lstm/5150-lstm.aidax").exists()


@pytest.mark.parametrize("python", ["python3", "python"])
def test_dvc_without_the_environment_says_what_to_do(workspace, tmp_path, python):
    """With only `python3` on PATH, and with a `python` that lacks ampfit."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / python).write_text(f'#!/bin/sh\nexec {sys.executable} -IS "$@"\n')
    next((tmp_path / "bin").iterdir()).chmod(0o755)
    dvc = Path(sys.executable).with_name("dvc")
    result = run(dvc, "repro", cwd=workspace, status=255, PATH=str(tmp_path / "bin"))
    assert "Activate its environment" in result.stderr
    assert "Traceback" not in result.stderr


def test_the_listening_test_is_offered_only_for_the_captures_in_it(workspace, tmp_path):
    fit = ["ampfit", "fit", *record_clipper(tmp_path / "takes", 5, seconds=3), "--name", "short"]
    assert "survey/package.zip" not in run(*fit, "model=linear", cwd=workspace).stdout
    assert "survey/package.zip\n  - without short\n" in run("dvc", "repro", cwd=workspace).stdout


def test_a_fit_mends_emptied_locks_and_trains_nothing_again(workspace, tmp_path):
    weights = (workspace / "models/5150/lstm/weights.safetensors").read_bytes()
    for name in ("dvc.lock", ".dvc/tmp/rwlock"):
        (workspace / name).write_text("")
    shutil.rmtree(workspace / ".ampfit")
    run(
        "ampfit",
        "fit",
        *record_clipper(tmp_path / "takes", 5),
        "--name",
        "other",
        "model=linear",
        cwd=workspace,
    )
    assert "Running stage 'train" not in run("dvc", "repro", "train@5150-lstm", cwd=workspace).stdout
    assert (workspace / "models/5150/lstm/weights.safetensors").read_bytes() == weights
    assert [path.name for path in workspace.glob("kept/*/[!.]*")] == ["dvc.lock"]
