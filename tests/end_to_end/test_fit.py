import json
import os
import shutil
import signal

import numpy as np
import psutil
import pytest
import soundfile
from support.captures import hiss
from support.commands import TINY_WAVENET, has_checkpoint, run, running, stages_run, wait_until
from support.knobs import write_takes

import ampfit
from ampfit.tracking.store import open_store


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Eight seconds of noise bursts through a soft clipper, 100 samples late."""
    folder = tmp_path_factory.mktemp("takes") / "Tom's $fuzz [take 1]"
    folder.mkdir()
    random = np.random.default_rng(0)
    dry = 0.1 * random.standard_normal(8 * 48_000) * np.repeat(random.uniform(0.05, 1, 80), 4800)
    soundfile.write(folder / "dry.wav", dry, 48_000, "FLOAT")
    soundfile.write(folder / "wet.wav", np.r_[np.zeros(100), 0.5 * np.tanh(5 * dry)], 48_000, "FLOAT")
    return folder / "dry.wav", folder / "wet.wav"


def test_fit_makes_a_workspace_and_a_model_that_renders(pair, tmp_path):
    sections = ["split.method=per_take", "survey.designs=[abx]"]
    result = run("ampfit", "fit", *pair, *TINY_WAVENET, "training.steps=100", *sections, cwd=tmp_path)
    model = "ampfit-workspace/exports/Tom_s_fuzz_take_1/wavenet/Tom_s_fuzz_take_1-wavenet.nam"
    assert model in result.stdout and "run the host at 48000 Hz" in result.stdout
    resolved = tmp_path / "ampfit-workspace/build/config"
    assert "method: per_take" in (resolved / "Tom_s_fuzz_take_1/split.yaml").read_text()
    assert "designs:\n  - abx\n" in (resolved / "survey.yaml").read_text()
    assert set(json.loads(run("dvc", "status", "--json", cwd=resolved.parents[1]).stdout)) == {
        "configure",
        "summary",
    }
    run("ampfit", "render", model, pair[0], "out.wav", cwd=tmp_path)
    assert soundfile.info(tmp_path / "out.wav").frames == soundfile.info(pair[0]).frames


@pytest.mark.services
def test_an_unusable_capture_gets_one_message_and_is_taken_out_again(pair, workspace):
    before = (workspace / "params.yaml").read_bytes()
    result = run("ampfit", "fit", pair[0], pair[0], cwd=workspace, status=2)
    assert len(result.stderr.splitlines()) == 1
    assert "dry.wav" in result.stderr
    assert (workspace / "params.yaml").read_bytes() == before


@pytest.mark.services
def test_one_dry_file_and_a_folder_make_a_capture_each(pair, tmp_path):
    dry, rate = soundfile.read(pair[0])
    (tmp_path / "amp").mkdir()
    for name, gain in (("Gain 2.wav", 2), ("Gain 5.wav", 0), ("Gain 7.5.wav", 7.5)):
        soundfile.write(tmp_path / "amp" / name, 0.5 * np.tanh(gain * dry), rate)
    command = ["ampfit", "fit", pair[0], "amp", "--name", "plexi", *TINY_WAVENET, "training.steps=20"]

    def table(result):
        return {
            row.partition(".wav")[0]: row.split()[-1]
            for row in result.stdout.splitlines()
            if row[:4] == "Gain"
        }

    first = run(*command, cwd=tmp_path, status=2)
    model = "ampfit-workspace/exports/plexi_Gain_{0}/wavenet/plexi_Gain_{0}-wavenet.nam".format
    assert table(first) == {"Gain 2": model("2"), "Gain 5": "-", "Gain 7.5": model("7_5")}
    assert "silent" in first.stderr.partition("1 of 3 files gave no model")[2]
    assert "  Gain 2.wav: wavenet " in first.stdout and "  Next" in first.stdout
    assert first.stdout.count("run the host at 48000 Hz") == 1
    assert "Gain_5" not in (tmp_path / "ampfit-workspace/params.yaml").read_text()
    made = (tmp_path / model("2")).stat().st_mtime_ns
    soundfile.write(tmp_path / "amp/Gain 5.wav", 0.5 * np.tanh(5 * dry), rate)
    assert table(run(*command, cwd=tmp_path)) == table(first) | {"Gain 5": model("5")}
    assert (tmp_path / model("2")).stat().st_mtime_ns == made and (tmp_path / model("5")).is_file()


@pytest.mark.services
def test_a_killed_fit_resumes_to_the_weights_of_an_unbroken_one(pair, tmp_path):
    def command(workspace):
        return (
            "ampfit",
            "fit",
            *pair,
            "--workspace",
            workspace,
            "--name",
            "x",
            "model=a2_lite",
            "training.steps=1200",
            "threads=1",
        )

    def saved():
        return {path.stat().st_mtime_ns for path in broken.glob(".checkpoints/*/[!.]*.safetensors")}

    broken, log = tmp_path / "broken", tmp_path / "log"
    with running(*command(broken), cwd=tmp_path, log=log) as process:
        wait_until(lambda: has_checkpoint(broken), "a checkpoint")
        stages = psutil.Process(process.pid).children(recursive=True)
        process.kill()  # only ampfit: the trainer must notice
        wait_until(lambda: not any(map(is_alive, stages)), "the trainer to stop")
    first = saved()
    with running(*command(broken), cwd=tmp_path, log=log) as process:
        wait_until(lambda: saved() != first, "a later checkpoint")
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == 130
    assert "Traceback" not in log.read_text()
    # A fast machine saves a training only once it has ended, and then leaves that checkpoint as it is.
    assert first < saved() or "resuming at step" in log.read_text()
    run(*command(broken), cwd=tmp_path)

    run(*command("whole"), cwd=tmp_path)
    weights = "models/x/a2_lite/weights.safetensors"
    assert (broken / weights).read_bytes() == (tmp_path / "whole" / weights).read_bytes()
    assert [run.info.status for run in open_store(broken).search()] == ["FINISHED"]


@pytest.mark.services
def test_a_real_pedal_with_no_options(real_data, tmp_path):
    run("ampfit", "fit", real_data / "ds1/dry", real_data / "ds1/wet", cwd=tmp_path)
    (metrics,) = json.loads((tmp_path / "ampfit-workspace/reports/ds1/metrics.json").read_text()).values()
    assert -23 <= metrics["latency_samples"] <= -11
    assert metrics["esr"] < 0.015
    assert (tmp_path / "ampfit-workspace/exports/ds1/a2/ds1.nam").is_file()


@pytest.mark.services
def test_an_imported_model_joins_the_comparison(real_data, pair, tmp_path):
    theirs = shutil.copy(real_data / "nam/lstm.nam", tmp_path / "Señor's [amp].nam")
    run("ampfit", "fit", *pair, "--name", "x", "model=imported", f"model.path={theirs.name}", cwd=tmp_path)
    run(
        "ampfit",
        "fit",
        *pair,
        "model=lstm_nam",
        f"training.warm_start={theirs.name}",
        "training.steps=5",
        cwd=tmp_path,
    )
    metrics = json.loads((tmp_path / "ampfit-workspace/reports/x/metrics.json").read_text())
    assert set(metrics) == {"imported", "lstm_nam"}
    assert metrics["imported"]["weights"] == metrics["lstm_nam"]["weights"]
    assert not list(tmp_path.glob("ampfit-workspace/exports/x/imported/*.nam"))


@pytest.mark.services
def test_a_model_can_warm_start_its_own_replacement(pair, tmp_path):
    fit = ["ampfit", "fit", *pair, "--name", "x", *TINY_WAVENET, "training.steps=20"]
    run(*fit, cwd=tmp_path)
    again = run(*fit, "training.warm_start=ampfit-workspace/models/x/wavenet", cwd=tmp_path)
    assert "This replaces wavenet: [" in again.stdout
    moved = (tmp_path / "ampfit-workspace").rename(tmp_path / "moved")
    assert "Running stage 'train" not in run("dvc", "repro", cwd=moved).stdout
    assert "wavenet (earlier)" in run("ampfit", "compare", cwd=moved).stdout


@pytest.mark.services
def test_compare_says_where_a_better_model_that_was_replaced_is_kept(pair, tmp_path):
    for steps in (60, 1):
        fit = ["ampfit", "fit", *pair, "--workspace", "rig", "--name", "x", *TINY_WAVENET]
        said = run(*fit, f"training.steps={steps}", cwd=tmp_path).stdout
        if steps == 60:
            better = (tmp_path / "rig/exports/x/wavenet/x-wavenet.nam").read_bytes()
    assert "x-wavenet.nam  (not usable yet)" in said and "tone3000" not in said
    done = run("ampfit", "compare", "--format", "json", cwd=tmp_path / "rig")
    first, second = json.loads(done.stdout)["runs"]
    assert (first["model"], second["model"]) == ("wavenet", "wavenet")
    assert "(earlier)" in first["label"] and "(earlier)" not in second["label"]
    assert (tmp_path / "rig" / done.stderr.split()[-1] / "exports/x-wavenet.nam").read_bytes() == better


@pytest.mark.services
def test_a_budget_in_params_is_kept_and_an_earlier_recipe_comes_back_untrained(pair, tmp_path):
    fit, rig = ["ampfit", "fit", *pair, "--workspace", "rig", "--name", "x", *TINY_WAVENET], tmp_path / "rig"
    run(*fit, "training.steps=5", cwd=tmp_path)
    first = (rig / "build/runs/x/wavenet/training/run.json").read_bytes()
    (rig / "params.yaml").write_text((rig / "params.yaml").read_text().replace("steps: null", "steps: 7"))
    run(*fit, cwd=tmp_path)
    assert json.loads((rig / "reports/x/metrics.json").read_text())["wavenet"]["training_steps"] == 7
    run(*fit, "training.steps=5", cwd=tmp_path)
    assert (rig / "build/runs/x/wavenet/training/run.json").read_bytes() == first  # it holds the time taken
    assert stages_run(run("dvc", "repro", cwd=rig).stdout) == {"configure", "summary"}


@pytest.mark.services
def test_fit_reads_knobs_from_names_and_makes_one_hybrid_of_them(tmp_path):
    gains = (0, 2, 4, 6, 8, 10)
    write_takes(tmp_path, [{"gain": gain} for gain in gains], rate=16_000, latency=40, same_dry=True)
    (tmp_path / "Pedal").mkdir()
    for gain, file in zip(gains, sorted((tmp_path / "wet").iterdir()), strict=True):
        file.rename(tmp_path / f"Pedal/Gain {gain}.wav")
    tiny = ["training.steps=4", "training.teachers=0", "split.left_out=['gain=6']"]
    said = run("ampfit", "fit", "dry", "Pedal", "--knobs", *tiny, cwd=tmp_path).stdout
    assert "  Gain 10.wav  10\n" in said and "Fitting hybrid to 'Pedal'" in said
    parts = ampfit.load_parts(tmp_path / "ampfit-workspace", "Pedal")
    assert [segment.setting for segment in parts.left_out] == [{"gain": 6}]
    assert [(knob.name, knob.low, knob.high) for knob in parts.knobs] == [("gain", 0, 10)]
    assert ampfit.load_model(tmp_path / "ampfit-workspace/models/Pedal/hybrid").knobs == parts.knobs


@pytest.mark.services
def test_fit_refuses_a_model_that_cannot_learn_knobs_before_it_writes(tmp_path):
    table = write_takes(tmp_path, 2, rate=16_000)
    said = run("ampfit", "fit", "--settings", table, "model=linear", cwd=tmp_path, status=2).stderr
    assert "this linear model cannot learn. Use model=hybrid" in said
    assert not (tmp_path / "ampfit-workspace").exists()


@pytest.mark.services
def test_dvc_repro_trains_on_a_table_and_leaves_out_a_model_without_knobs(workspace):
    write_takes(workspace / "recordings", 4, rate=16_000)
    params = {
        "captures": {"pedal": {"settings": "recordings/settings.csv"}},
        "models": {"linear": ["model=linear"], "lstm": ["model=lstm", "model.hidden=8", "training.steps=20"]},
    }
    (workspace / "params.yaml").write_text(json.dumps(params))
    assert "pedal/linear is left out" in run("dvc", "repro", cwd=workspace).stdout
    assert list(json.loads((workspace / "reports/pedal/metrics.json").read_text())) == ["lstm"]
    exported = ampfit.load_model(workspace / "exports/pedal/lstm/pedal-lstm-knobs.aidax")
    assert len(exported.knobs) == 2
    assert "Running stage 'train" not in run("dvc", "repro", cwd=workspace).stdout


@pytest.mark.services
def test_a_take_with_the_volume_down_is_named_by_its_setting(tmp_path):
    table = write_takes(tmp_path, [{"gain": gain} for gain in (0, 5, 10)], rate=16_000)
    soundfile.write(tmp_path / "wet/take001.wav", hiss(48_000, 1e-4, 0), 16_000, "FLOAT")
    result = run("ampfit", "check", "--settings", table, cwd=tmp_path)
    said = " ".join((result.stdout + result.stderr).split())
    assert "If gain=0 is meant to be silent, leave wet/take001.wav out." in said
