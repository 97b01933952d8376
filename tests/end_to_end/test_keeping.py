"""Nothing that a user made, or that cannot be made again, is lost."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support.captures import record_clipper
from support.commands import TINY_WAVENET, run

import ampfit

QUICK = [*TINY_WAVENET, "training.steps=20"]


def test_users_files_and_a_damaged_model_survive_dvc_repro(workspace):
    typed = [
        "survey/forms/blank-answers.csv",
        "survey/notes.txt",
        "exports/5150/lstm/riffs/a.txt",
        "reports/5150/index.html",
        "models/5150/lstm/notes.txt",
        "models/5150/wavenet/model.json",
    ]
    whole = (workspace / typed[-1]).read_bytes()
    for name in [*typed, "exports/5150/beside.txt"]:
        (workspace / name).parent.mkdir(exist_ok=True)
        with (workspace / name).open("a") as file:
            file.write(f"typed into {name}")
    (workspace / "exports/5150/wavenet/5150-wavenet.nam").rename(
        workspace / "exports/5150/wavenet/favourite.nam"
    )

    output = run("dvc", "repro", cwd=workspace).stdout
    (kept,) = (workspace / "kept").iterdir()
    for name in typed:
        assert f"typed into {name}".encode() in (kept / name).read_bytes()
        assert f"kept/{kept.name}/{name}" in output.partition("Kept for you:")[2]
    assert len([path for path in kept.rglob("[!.]*") if path.is_file()]) == len(typed) + 1
    assert (kept / "exports/5150/wavenet/favourite.nam").read_bytes() == (
        workspace / "exports/5150/wavenet/5150-wavenet.nam"
    ).read_bytes()
    assert (workspace / "exports/5150/beside.txt").exists()
    assert (workspace / typed[-1]).read_bytes() == whole
    assert "Running stage 'train" not in output
    assert not (workspace / "earlier").exists()


def test_audio_is_stored_once_and_its_damage_does_not_reach_the_cache(trained_workspace, workspace):
    assert (trained_workspace / "build/ingest/5150/wet.npy").stat().st_nlink == 2
    run("dvc", "repro", "configure", cwd=workspace)  # a copy has no links yet
    audio = workspace / "build/ingest/5150/wet.npy"
    whole = audio.read_bytes()
    audio.chmod(0o644)
    audio.write_bytes(whole[:1000])
    run("dvc", "repro", "ingest@5150", cwd=workspace)
    assert audio.read_bytes() == whole


@pytest.mark.services
def test_another_device_at_the_same_paths_replaces_the_capture_and_loses_nothing(tmp_path):
    fit = ["ampfit", "fit", *record_clipper(tmp_path, 5), "--workspace", "rig", "--name", "x"]
    rig, wet = tmp_path / "rig", soundfile.read(tmp_path / "wet.wav")[0]
    run(*fit, *QUICK, "gear.make=Borrowed", cwd=tmp_path)
    run(*fit, "model=linear", cwd=tmp_path)
    first = {name: (rig / f"exports/x/{name}/model.nam").read_bytes() for name in ("wavenet", "linear")}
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
        assert (folder / "exports/model.nam").read_bytes() == content
        assert ampfit.load_model(folder).sample_rate == 16_000
    assert np.array_equal(soundfile.read(next(rig.glob("earlier/x/*/wet/*.wav")))[0], wet)
    run("ampfit", "synth", next(rig.glob("earlier/x/*/wet/*.wav")), cwd=tmp_path, status=2)
    assert b"Borrowed" in next(rig.glob("earlier/x/*/params.yaml")).read_bytes()

    assert [path.parent.name for path in rig.glob("exports/x/*/model.nam")] == ["wavenet"]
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
    output = run("dvc", "repro", cwd=workspace, status=255).stdout
    folder = workspace / re.search(r"earlier 5150/lstm is kept.* in (\S+)", output)[1]
    assert (folder / "model/weights.safetensors").read_bytes() == weights
    assert (folder / "exports/model.aidax").exists()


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


@pytest.mark.services
def test_the_listening_test_is_offered_only_for_the_captures_in_it(workspace, tmp_path):
    fit = ["ampfit", "fit", *record_clipper(tmp_path / "takes", 5, seconds=3), "--name", "short"]
    assert "survey/package.zip" not in run(*fit, "model=linear", cwd=workspace).stdout
    assert "survey/package.zip\n  - without short\n" in run("dvc", "repro", cwd=workspace).stdout


@pytest.mark.services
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
    assert not (workspace / "kept").exists()
