"""Live knobs in AIDA-X's and GuitarML's files, against players that share no code with ampfit."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.in_process import ampfit
from support.knobs import BRIGHT, GAIN, TONE
from support.players import play_aidax, play_guitarml, play_proteus
from support.random_models import DRY, recurrent, with_knobs
from support.recurrent import noise

from ampfit.audio.files import write_audio
from ampfit.config.knobs import Knob
from ampfit.errors import FormatError
from ampfit.evaluation.metrics import esr
from ampfit.exporting import export_model
from ampfit.formats.base import ExportJob
from ampfit.formats.knobs import LiveKnobs
from ampfit.formats.listing import listed_files
from ampfit.formats.load import load_any
from ampfit.formats.proteus import proteus_document
from ampfit.formats.rtneural import FORMAT, rtneural_document
from ampfit.models.engine import play
from ampfit.models.model import save_model

MODE = Knob(name="mode", positions=("clean", "crunch", "lead"))


def exported(model, folder, *options):
    save_model(model, folder / "amp")
    write_audio(folder / "dry.wav", DRY, model.sample_rate)
    return ampfit("export", folder / "amp", folder / "out", "--dry", folder / "dry.wav", *options)


@pytest.mark.parametrize(
    ("cell", "knobs", "options", "inputs", "setting", "said"),
    [
        ("lstm", [GAIN], [], [0.3], {"gain": 3}, "PARAM1 is gain: 0 when fully down, 10 when fully up."),
        ("gru", [GAIN, BRIGHT], [], [0.8, 1], {"gain": 8, "bright": "on"},
         "PARAM2 is bright: off fully down, on fully up."),
        ("lstm", [MODE], [], [0, 1], {"mode": "lead"}, "PARAM2 is mode: clean with both fully down, lead"),
        ("lstm", [GAIN, MODE, TONE], ["--knob", "mode=crunch"], [0.1, 0.7],
         {"gain": 1, "mode": "crunch", "tone": 7}, "PARAM2 is tone"),
    ],
)  # fmt: skip
def test_aidax_moves_the_knobs(cell, knobs, options, inputs, setting, said, tmp_path):
    model = with_knobs(recurrent(8000, cell=cell, skip_gain=0.4), *knobs)
    assert said in exported(model, tmp_path, *options).out
    file = tmp_path / "out" / listed_files(tmp_path / "out")[-1].file
    assert said in json.loads(file.read_text())["metadata"]["knobs"]
    assert esr(play(model.at(setting), DRY), play_aidax(file, DRY, knobs=inputs)) < 1e-10
    assert not list(file.parent.glob("*.nam"))


@pytest.mark.parametrize(
    ("skip", "master", "said"), [(1.5, 1, "Master full"), (1.0, 2 / 3, "Master at 0.67")]
)
def test_proteus_moves_one_knob_and_never_two(skip, master, said, tmp_path):
    model = with_knobs(recurrent(44100, skip_gain=skip), GAIN, TONE)
    assert "No amp-knobs.json: Proteus has 1 knob input" in exported(model, tmp_path).out
    assert not (tmp_path / "out/amp-knobs.json").exists()
    lines = exported(model, tmp_path, "--knob", "gain=2").out
    assert "Gain is tone: 0 when" in lines and said in lines
    heard = master * play_proteus(tmp_path / "out/amp-gain2.json", DRY, gain=0.9)
    assert esr(play(model.at({"gain": 2, "tone": 9}), DRY), heard) < 1e-10


def test_aidax_gets_the_middle_setting_first_and_is_told_where_live_knobs_start(tmp_path):
    model = with_knobs(recurrent(8000, skip_gain=0.4), GAIN, BRIGHT)
    export = export_model(model, tmp_path, dry=DRY)
    (first, _), (_, live) = export.paths, export.files
    assert esr(play(model.at({"gain": 5, "bright": "off"}), DRY), play_aidax(first, DRY)) < 1e-10
    assert any("gain=0 bright=off" in need for need in live.needs)


def test_a_file_whose_knob_is_wrong_only_at_its_ends_is_not_written(tmp_path):
    model = with_knobs(recurrent(8000), GAIN)
    backwards = replace(
        model, weights={**model.weights, "knobs.0.bias_ih": -model.weights["knobs.0.bias_ih"]}
    )
    job = ExportJob(tmp_path, "test", "test", DRY, load_any)
    with pytest.raises(FormatError, match="not written"):
        job.write_json(FORMAT, rtneural_document(backwards), LiveKnobs(model, {}).trials())


def test_an_aidax_file_with_gains_is_read_as_aidax_plays_it(tmp_path):
    document = rtneural_document(with_knobs(recurrent(8000, cell="gru", skip_gain=1.0), GAIN, TONE))
    (file := tmp_path / "theirs.aidax").write_text(json.dumps(document | {"in_gain": 4, "out_gain": -3}))
    model = load_any(file)
    assert model.knobs == (Knob(name="PARAM1"), Knob(name="PARAM2"))
    heard = play(model.at({"param1": 0.2, "param2": 1}), DRY)
    assert esr(play_aidax(file, DRY, knobs=(0.2, 1)), heard) < 1e-10


@pytest.mark.parametrize("setting", [{"Gain": 0.3}, {"Gain": 0.3, "Master": 0.9}])
def test_neuralpi_has_no_boost(setting, tmp_path):
    document = proteus_document(recurrent(44100, skip_gain=1.0))
    document["model_data"] |= {"hidden_size": 20, "input_size": 1 + len(setting)}
    shapes = {"weight_ih": (80, 1 + len(setting)), "weight_hh": (80, 20), "bias_ih": (80,), "bias_hh": (80,)}
    shapes = {f"rec.{name}_l0": shape for name, shape in shapes.items()} | {"lin.weight": (1, 20)}
    document["state_dict"] |= {name: (0.3 * noise(*shape)).tolist() for name, shape in shapes.items()}
    (file := tmp_path / "theirs.json").write_text(json.dumps(document))
    wanted = play_guitarml(file, DRY, 20, 400, setting.values())
    assert esr(wanted, play(load_any(file).at(setting), DRY)) < 1e-10


@pytest.mark.parametrize(("name", "gain"), [("TS9_DriveKnob", 0.2), ("FriedmanSmallBox_GainKnob", 0.9)])
def test_published_proteus_models_play_as_in_the_plugin(name, gain, real_data):
    file = real_data / "proteus" / f"{name}.json"
    model = load_any(file)
    assert model.knobs == (Knob(name="Gain", low=0, high=1),)
    assert esr(play_proteus(file, DRY, 22050, gain), play(model.at({"gain": gain}), DRY)) < 1e-8
    theirs, ours = json.loads(file.read_text())["state_dict"], proteus_document(model)["state_dict"]
    assert all(np.allclose(theirs[key], ours[key], atol=1e-5) for key in theirs)
