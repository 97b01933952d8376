"""Real NAM Core is the judge."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.in_process import ampfit
from support.nam_core import play_nam_core, run_nam_core
from support.random_models import DRY, linear, recurrent, wavenet
from support.recurrent import noise
from support.training import RATE, overdriven, tiny_job, tiny_parts, tiny_recipe

from ampfit.api.composition import Composer, Config
from ampfit.audio.files import read_mono, write_audio
from ampfit.evaluation.metrics import esr
from ampfit.exporting import export_model
from ampfit.formats.load import load_any
from ampfit.formats.metadata import nam_levels
from ampfit.formats.nam import nam_document
from ampfit.models.engine import play
from ampfit.models.model import Model
from ampfit.models.wavenet import ArraySpec, WaveNetSpec
from ampfit.training.fit import fit_model

VERSIONS = {
    "a1": "0.5.4", "a1_lite": "0.5.4", "a1_feather": "0.5.4", "a1_nano": "0.5.4", "lstm_nam": "0.5.4",
    "a2": "0.7.0", "a2_lite": "0.7.0", "wavenet": "0.7.0",
}  # fmt: skip
QUICK = ("a2_lite", "lstm_nam")


def preset(name):
    return Composer(Config, Path(__file__).parents[2] / "conf").compose([f"model={name}"], name).model


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.services) for name in VERSIONS]
)
def test_every_trained_preset_plays_the_same_in_nam_core(name, tmp_path):
    # Quiet and inverted, so that there is a normalisation to fold in.
    parts = tiny_parts(lambda dry, wet: (dry, -0.1 * wet), train_lengths=(9000,))
    model = fit_model(parts, preset(name), tiny_recipe(steps=90, batch=2), tiny_job()).model
    dry, wet = overdriven(8000, seed=7)
    export_model(model, tmp_path, dry=dry)

    played, read = run_nam_core(tmp_path / "model.nam", dry, RATE)

    assert esr(play(model, dry, as_played=True), played) < 1e-6
    assert esr(-0.1 * wet, played) < 0.7, "the file has the device's own level and polarity"
    document = json.loads((tmp_path / "model.nam").read_text())
    assert document["version"] == VERSIONS[name]
    assert read["loudness"] == pytest.approx(document["metadata"]["loudness"])


def two_arrays():
    shape = {"kernels": (2, 4), "dilations": (3, 7)}
    first = ArraySpec(channels=5, gated=True, mixer=3, head_size=2, head_kernel=3, activation="relu", **shape)
    second = ArraySpec(
        channels=4, mixer=2, activation="leaky_relu", negative_slope=0.2, head_kernel=2, **shape
    )
    spec = WaveNetSpec(arrays=(first, second), head_scale=-0.7)
    return Model(
        spec, {name: noise(*size, seed=i) for i, (name, size) in enumerate(spec.shapes().items())}, 48000
    )


@pytest.mark.parametrize(
    "model",
    [two_arrays(), recurrent(layers=2, initial_state=True), linear(700, bias=0.01)],
    ids=["two arrays", "two LSTM layers", "linear"],
)
def test_other_shapes_play_the_same_in_nam_core_and_read_back(model, tmp_path):
    path = tmp_path / "model.nam"
    path.write_text(json.dumps(nam_document(model)))
    played = play_nam_core(path, DRY)
    assert esr(played, play(model, DRY, as_played=True)) < 1e-6
    assert esr(played, play(load_any(path), DRY, as_played=True)) < 1e-6


def test_a_container_holds_both_sizes(tmp_path):
    small, large = wavenet(channels=2, activation="leaky_relu"), wavenet(channels=6, activation="leaky_relu")
    export_model([large, small], tmp_path, of_one_capture=True, dry=DRY)
    path = tmp_path / "model.nam"
    assert esr(play(large, DRY), play_nam_core(path, DRY)) < 1e-6
    assert esr(play(small, DRY), play(load_any(path, size=0), DRY)) < 1e-6
    assert [entry["max_value"] for entry in json.loads(path.read_text())["config"]["submodels"]] == [0.5, 1.0]


@pytest.mark.services
def test_one_preset_gives_the_container_that_nams_trainer_writes(real_data, tmp_path):
    parts, recipe = tiny_parts(train_lengths=(9000,)), tiny_recipe(steps=5, batch=2)
    both, full, lite = (
        fit_model(parts, preset(name), recipe, tiny_job()).model for name in ("a2_container", "a2", "a2_lite")
    )
    export_model(both, tmp_path, dry=DRY)
    path = tmp_path / "model.nam"
    assert np.array_equal(play(both, DRY), play(full, DRY))
    assert esr(play(full, DRY), play_nam_core(path, DRY, RATE)) < 1e-6
    assert esr(play(lite, DRY), play(load_any(path, size=0), DRY)) < 1e-6

    def outline(file):
        document = json.loads(file.read_text())
        sizes = [(s["max_value"], s["model"]["config"]["layers"]) for s in document["config"]["submodels"]]
        return sorted(document), document["version"], document["architecture"], document["weights"], sizes

    assert outline(path) == outline(real_data / "nam/a2-amp.nam")


@pytest.mark.parametrize(("name", "member"), [("a2_lite", 0), ("a2", 1)])
def test_a2_is_spelt_as_nams_trainer_spells_it(name, member, real_data):
    path = real_data / "nam" / "a2-amp.nam"
    theirs = json.loads(path.read_text())["config"]["submodels"][member]["model"]
    ours = nam_document(replace(load_any(path, size=member), spec=preset(name).spec()))
    assert json.dumps(ours["config"]) == json.dumps({**theirs["config"], "head_scale": 0.01})
    assert len(ours["weights"]) == len(theirs["weights"])


@pytest.mark.parametrize("file", ["a2-amp.nam", "a2-fuzz.nam", "lstm.nam"])
def test_loudness_agrees_with_nams_trainer(file, real_data):
    theirs = json.loads((real_data / "nam" / file).read_text())["metadata"]
    assert nam_levels(load_any(real_data / "nam" / file))["loudness"] == pytest.approx(
        theirs["loudness"], abs=0.5
    )


@pytest.mark.parametrize("file", ["a1-standard.nam", "a2-amp.nam", "a2-fuzz.nam", "lstm.nam"])
def test_render_matches_nam_core_on_other_peoples_files(file, real_data, tmp_path):
    dry = np.array(read_mono(real_data / "di" / "Mayer - Guitar.wav")[0][48000:60000])
    write_audio(tmp_path / "in.wav", dry, 48000)
    assert ampfit("render", real_data / "nam" / file, tmp_path / "in.wav", tmp_path / "out.wav").status == 0
    assert esr(play_nam_core(real_data / "nam" / file, dry), read_mono(tmp_path / "out.wav")[0]) < 1e-6


@pytest.mark.services
@pytest.mark.parametrize(("file", "size"), [("a2-amp.nam", 0), ("lstm.nam", 1)])
def test_somebody_elses_model_is_a_warm_start(file, size, real_data):
    theirs = replace(load_any(real_data / "nam" / file, size), sample_rate=RATE)
    parts = tiny_parts(lambda dry, _: (dry, play(theirs, dry)), train_lengths=(9000,))
    trained = fit_model(
        parts, preset("a2"), tiny_recipe(steps=2, batch=2), tiny_job("auto", warm_start=theirs)
    )
    assert esr(play(theirs, DRY), play(trained.model, DRY)) < 0.05
