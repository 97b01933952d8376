import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support.captures import record_clipper
from support.commands import run, stages_run
from support.release import answer, survey_key

import ampfit
from ampfit.tracking.store import open_store

pytestmark = pytest.mark.services


def edit_params(workspace, old, new):
    text = (workspace / "params.yaml").read_text()
    assert old in text
    (workspace / "params.yaml").write_text(text.replace(old, new))


def outdated_stages(workspace):
    run("dvc", "repro", "configure", cwd=workspace)
    return set(json.loads(run("dvc", "status", "--json", cwd=workspace).stdout)) - {"configure", "summary"}


def test_repro_ends_with_the_table_and_leaves_every_promised_file(trained_workspace):
    summary = (trained_workspace.parent / "repro.txt").read_text().partition("Running stage 'summary'")[2]
    assert re.search(r"wavenet .*\d", summary)
    assert re.search(r"lstm .*\d", summary)
    for name in (
        "models/5150/lstm/weights.safetensors",
        "exports/5150/wavenet/5150-wavenet.nam",
        "exports/5150/lstm/5150-lstm.aidax",
        "reports/5150/index.html",
    ):
        assert (trained_workspace / name).stat().st_size > 0
    assert any(
        name.endswith("index.html")
        for name in zipfile.ZipFile(trained_workspace / "survey/package.zip").namelist()
    )


def test_the_exported_file_scores_the_reported_esr(trained_workspace):
    parts = ampfit.load_parts(trained_workspace, "5150")
    (test,) = parts.test
    model = ampfit.load_model(trained_workspace / "exports/5150/wavenet/5150-wavenet.nam")
    played = ampfit.play(model, np.concatenate([test.lead_in, test.dry]))[len(test.lead_in) :]
    reported = json.loads((trained_workspace / "reports/5150/metrics.json").read_text())["wavenet"]["esr"]
    assert np.sum((test.wet - played) ** 2) / np.sum(test.wet**2) == pytest.approx(reported, rel=1e-3)
    assert reported < 0.95  # silence scores 1


def test_mlflow_has_each_run_whole(trained_workspace, tmp_path):
    store = open_store(trained_workspace)
    runs = {run.info.run_name: run for run in store.search()}
    assert set(runs) == {"5150/wavenet", "5150/lstm"}
    lstm = runs["5150/lstm"]
    assert lstm.info.status == "FINISHED"
    assert (lstm.data.params["model.hidden"], lstm.data.params["optimizer.learning_rate"]) == ("8", "0.009")
    assert (lstm.data.params["training.batch"], lstm.data.params["device"]) == ("18", "cpu")
    assert "None" not in lstm.data.params.values()
    assert [given.dataset.name for given in lstm.inputs.dataset_inputs][:1] == ["5150"]
    assert len(lstm.data.tags["mlflow.source.git.commit"]) == 40
    assert lstm.data.tags["ampfit.code_version"].startswith(ampfit.__version__)
    assert lstm.data.tags["ampfit.data_hash"] == runs["5150/wavenet"].data.tags["ampfit.data_hash"]
    assert store.client.get_metric_history(lstm.info.run_id, "curve/train_loss")[-1].step >= 0.6 * 60

    store.client.download_artifacts(lstm.info.run_id, "", str(tmp_path))
    wet, predicted = (soundfile.read(tmp_path / "audio" / name)[0] for name in ("wet.wav", "predicted.wav"))
    assert np.sum((wet - predicted) ** 2) / np.sum(wet**2) == pytest.approx(
        lstm.data.metrics["esr"], rel=1e-4
    )
    for name in (
        "audio/dry.wav",
        "config.yaml",
        "findings.json",
        "report/index.html",
        "exports/5150-lstm.aidax",
    ):
        assert (tmp_path / name).is_file()


def test_a_repro_with_nothing_to_do_loads_no_heavy_library(workspace):
    for _ in range(2):  # the copy is in a new place
        run("dvc", "repro", cwd=workspace)
    result = run("dvc", "repro", cwd=workspace, PYTHONPROFILEIMPORTTIME="1")
    assert re.search(r"lstm .*\d", result.stdout.partition("Running stage 'summary'")[2])
    assert "ampfit.workspace.idle" in result.stderr
    assert not re.findall(r"\| +(mlflow|numpy|hydra\.core)$", result.stderr, re.MULTILINE)


def test_a_look_in_finder_outdates_nothing(workspace):
    for folder in [*workspace.glob("models/*/*/"), *workspace.glob("build/*/*/"), workspace / "build/runs"]:
        (folder / ".DS_Store").write_bytes(b"Bud1")
    assert stages_run(run("dvc", "repro", cwd=workspace).stdout) == {"configure", "summary"}


def test_dvc_shows_metrics_and_plots(workspace):
    assert "times_real_time" in run("dvc", "metrics", "show", cwd=workspace).stdout
    run("dvc", "plots", "show", cwd=workspace)
    assert "validation_esr" in (workspace / "dvc_plots/index.html").read_text()


def test_editing_one_model_outdates_only_its_training(workspace):
    edit_params(workspace, "model.hidden=8", "model.hidden=12")
    assert outdated_stages(workspace) == {"train@5150-lstm"}


def test_editing_a_parent_preset_outdates_the_models_that_use_it(workspace):
    preset = workspace / "conf/model/wavenet.yaml"
    preset.write_text(preset.read_text().replace("kernel: 3", "kernel: 2"))
    edit_params(workspace, "training:", "device: cpu\nthreads: 1\ntraining:")  # these repeat nothing
    assert outdated_stages(workspace) == {"train@5150-wavenet"}


def test_adding_a_capture_retrains_nothing_else(workspace):
    edit_params(
        workspace, "captures:", "captures:\n  other: {source: {seconds: 5}, chain: [{effect: pedal}]}"
    )
    outdated = outdated_stages(workspace)
    assert "train@other-lstm" in outdated
    assert not [stage for stage in outdated if "5150" in stage]


def test_stages_restored_from_the_cache_still_reach_mlflow(workspace):
    for folder in ("models", "results", "exports", "mlruns", "build/runs"):
        shutil.rmtree(workspace / folder)
    for file in ("mlflow.db", "dvc.lock"):
        (workspace / file).unlink()
    assert stages_run(run("dvc", "repro", cwd=workspace).stdout) == {"configure", "ingest@5150", "summary"}
    assert (workspace / "exports/5150/lstm/5150-lstm.aidax").exists()
    assert sorted(row.model for row in ampfit.list_runs(workspace)) == ["lstm", "wavenet"]


def test_a_misspelt_key_stops_the_graph_before_any_work(workspace):
    edit_params(workspace, "model.hidden=8", "model.hiden=8")
    result = run("dvc", "repro", cwd=workspace, status=255)
    assert "model 'lstm': unknown key 'model.hiden'. Did you mean 'model.hidden'?" in result.stderr
    assert stages_run(result.stdout) == {"configure"}
    assert (workspace / "models/5150/lstm/model.json").exists()


@pytest.mark.parametrize("where", [[], ["--temp"]])
def test_dvc_experiments_log_to_the_workspace(workspace, where):
    run("git", "add", "--all", cwd=workspace)
    run("git", "commit", "-m", "Baseline", cwd=workspace)
    run("dvc", "exp", "run", *where, "-S", "training.steps=7", cwd=workspace)
    assert {row.model for row in ampfit.list_runs(workspace) if row.metrics["training_steps"] < 60} == {
        "lstm",
        "wavenet",
    }
    assert len(list((workspace / "listening/keys").glob("*.json"))) >= 2


def test_a_second_clone_pulls_the_recordings_the_answers_and_the_results(tmp_path):
    rig, clone = tmp_path / "rig", tmp_path / "clone"
    run("ampfit", "init", rig, cwd=tmp_path)
    (rig / "params.yaml").write_text("survey: {clip_seconds: 1}\n")
    run(
        "ampfit",
        "fit",
        *record_clipper(rig / "recordings", 5, seconds=10),
        "--name",
        "x",
        "model=linear",
        cwd=rig,
    )
    (tmp_path / "answers.json").write_text(answer(survey_key(rig), 1))
    run("ampfit", "survey", "analyse", tmp_path / "answers.json", cwd=rig)
    run("dvc", "remote", "add", "--default", "shelf", tmp_path / "remote", cwd=rig)
    run("dvc", "push", cwd=rig)
    run("git", "add", "--all", cwd=rig)
    run("git", "commit", "-m", "Results", cwd=rig)
    assert not re.findall(
        "^(listening|recordings|build)/", run("git", "ls-files", cwd=rig).stdout, re.MULTILINE
    )

    run("git", "clone", rig, clone, cwd=tmp_path)
    run("dvc", "pull", cwd=clone)
    assert stages_run(run("dvc", "repro", cwd=clone).stdout) == {"configure", "summary"}
    for pattern in (
        "recordings/*.wav",
        "listening/keys/[!.]*",
        "listening/*/pk*/[!.]*",
        "models/x/*/*",
        "survey/*.zip",
    ):
        assert (files := list(rig.glob(pattern))), pattern
        assert [(clone / file.relative_to(rig)).read_bytes() for file in files] == [
            *map(Path.read_bytes, files)
        ]
    assert len(ampfit.list_runs(clone)) == 1


def test_experiments_reach_the_examples_settings_and_a_fitted_model(tmp_path):
    rig = tmp_path / "rig"
    run("ampfit", "init", rig, cwd=tmp_path)
    run("ampfit", "synth", "dry.wav", "--seconds", 8, "--sample-rate", 16_000, cwd=tmp_path)
    run("ampfit", "effect", "dry.wav", "wet.wav", "pedal", cwd=tmp_path)
    tiny = ["model=gru", "model.hidden=4", "training.effort=0.002"]
    run("ampfit", "fit", "dry.wav", "wet.wav", "--workspace", rig, "--name", "x", *tiny, cwd=tmp_path)
    run("git", "add", "--all", cwd=rig)
    run("git", "commit", "-m", "Baseline", cwd=rig)
    settings = ["-S", "training.steps=7", "-S", "models.lstm.model.hidden=8"]
    run("dvc", "exp", "run", *settings, "evaluate@x-gru", "evaluate@x-lstm", cwd=rig)
    newest = {row.model: row.metrics for row in ampfit.list_runs(rig)}
    assert {metrics["training_steps"] for metrics in newest.values()} == {7}
    assert newest["lstm"]["weights"] == 4 * 8 * (1 + 8 + 2) + 9
    assert re.search(r"models.lstm.model.hidden +64 +8", run("dvc", "params", "diff", cwd=rig).stdout)
    header = run("dvc", "exp", "show", "--csv", cwd=rig).stdout.splitlines()[0]
    assert "models.lstm.model.hidden" in header
    assert "validation_esr" in header
