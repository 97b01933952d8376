"""A model with knobs, in `render`, `effect`, `export` and Python."""

import json
import shlex
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.in_process import ampfit
from support.knobs import BRIGHT, GAIN, TONE
from support.nam_core import play_nam_core
from support.random_models import DRY, linear, recurrent, wavenet, with_knobs

import ampfit as api
from ampfit.audio.files import read_mono, write_audio
from ampfit.cli.playing import named_values
from ampfit.exporting import export_model
from ampfit.formats.knobs import label
from ampfit.models.composite import combine
from ampfit.models.model import save_model

AMP = with_knobs(wavenet(), GAIN, BRIGHT)
HYBRID = combine("series", with_knobs(wavenet(), GAIN), linear(8, gain=1))
SET = ["--knob", "gain=3", "--knob", "Bright=ON"]
WET = api.play(AMP.at({"gain": 3, "bright": "on"}), DRY)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, model in {"amp": AMP, "hybrid": HYBRID, "plain": wavenet()}.items():
        save_model(model, tmp_path / name)
    write_audio(tmp_path / "in.wav", DRY, 48000)


def listing(folder="out"):
    return json.loads(Path(folder, "export.json").read_text())


def names(folder="out"):
    return {path.name for path in Path(folder).iterdir()} - {"export.json"}


def test_every_way_of_playing_takes_the_setting():
    assert api.esr(WET, api.play(AMP, DRY, knobs={"gain": 4, "bright": "on"})) > 1e-5
    assert ampfit("render", "amp", "in.wav", "a.wav", *SET).status == 0
    assert (
        ampfit("effect", "in.wav", "b.wav", "model", "path=amp", "knobs.gain=3", "knobs.bright=on").status
        == 0
    )
    write_audio(Path("ir.wav"), np.float32([1, 0]), 48000)
    assert ampfit("render", "amp", "in.wav", "c.wav", *SET, "--cabinet", "ir.wav").status == 0
    knobs = {"gain": 3, "bright": "on"}
    for heard in (
        *(read_mono(Path(f"{name}.wav"))[0] for name in "abc"),
        api.play(api.load_model("amp"), DRY, knobs=knobs),
        api.apply_effects(DRY, 48000, [{"effect": "model", "path": "amp", "knobs": knobs}]),
    ):
        np.testing.assert_allclose(heard, WET, atol=1e-6)


def test_a_chain_must_give_a_models_knobs():
    with pytest.raises(api.AmpfitError, match=r"amp: This model has knobs.*link's `knobs`"):
        api.apply_effects(DRY, 48000, [{"effect": "model", "path": "amp"}])


@pytest.mark.parametrize("command", [["render", "in.wav", "out"], ["export", "out"], ["play"]])
@pytest.mark.parametrize(
    ("model", "knobs", "cause"),
    [
        ("amp", [], "Set gain (0 to 10), bright (off or on)"),
        ("amp", ["gain=3"], "Set bright (off or on)"),
        ("amp", ["gain=3", "brite=on"], "no knob 'brite'"),
        ("amp", ["gain=11", "bright=on"], "Give 0 to 10"),
        ("amp", ["gain=nan", "bright=on"], "Give 0 to 10"),
        ("amp", ["gain=2,", "bright=on"], "Give 0 to 10"),
        ("amp", ["gain=3", "bright=1"], "Give off or on"),
        ("amp", ["gain=3", "gain=4"], "twice"),
        ("amp", ["gain"], "a name and a value"),
        ("plain", ["gain=3"], "has no knobs"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_work(command, model, knobs, cause):
    done = ampfit(command[0], model, *command[1:], *(f"--knob={knob}" for knob in knobs))
    assert (done.status, done.out, done.errors.count("\n")) == (2, "", 1)
    assert cause in done.errors and not Path("out").exists()


def test_a_snapshot_that_is_a_network_is_written_exactly():
    assert ampfit("export", "amp", "out", *SET).status == 0
    assert names() == {"amp-gain3_bright=on.nam"}
    metadata = json.loads(Path("out/amp-gain3_bright=on.nam").read_text())["metadata"]
    assert (metadata["name"], metadata["knobs"]) == ("amp gain=3 bright=on", "gain=3 bright=on")
    (entry,) = listing()["files"]
    assert (entry["setting"], entry["exact"], entry["baking_esr"]) == ({"gain": 3, "bright": "on"}, True, 0)
    as_played = api.play(AMP, DRY, as_played=True, knobs=entry["setting"])
    assert api.esr(as_played, play_nam_core("out/amp-gain3_bright=on.nam", DRY)) < 1e-9


def test_a_pack_has_every_combination_and_grows():
    ampfit("export", "amp", "out", *SET)
    ampfit("export", "amp", "out", "--knob", "bright=off,on", "--knob", "gain=2,7.5,2.0")
    pack = {f"amp-gain{gain}_bright={bright}.nam" for gain in (2, 7.5) for bright in ("off", "on")}
    assert names() == {entry["file"] for entry in listing()["files"]} == pack | {"amp-gain3_bright=on.nam"}
    heard = api.play(api.load_model("out/amp-gain7.5_bright=off.nam"), DRY)
    assert api.esr(api.play(AMP, DRY, knobs={"gain": 7.5, "bright": "off"}), heard) < 1e-10


def test_nothing_in_the_folder_is_lost():
    ampfit("export", "plain", "out")
    plain = Path("out/plain.nam").read_bytes()
    ampfit("export", "amp", "out", *SET)
    assert Path("out/earlier/1/plain.nam").read_bytes() == plain
    for edited in ("amp-gain3_bright=on.nam",):
        Path("out", edited).write_text(edited)
        assert "is kept in" in ampfit("export", "amp", "out", *SET).out
        assert edited in [file.read_text() for file in Path("out/earlier").glob(f"*/{edited}")]
    Path("out/amp-gain4_bright=on.nam").write_text("theirs")
    assert "would be lost" in ampfit("export", "amp", "out", "--knob=gain=3,4", "--knob=bright=on").errors
    ampfit("export", "plain", "out")
    assert names() == {"plain.nam", "earlier", "amp-gain4_bright=on.nam"}


def test_a_pack_that_was_stopped_carries_on(monkeypatch):
    asked, settings = [], [{"gain": gain} for gain in (2, 5, 8)]

    def bake(teacher, sample_rate, job, *, made_of, **options):
        asked.append(int(job.label.partition("gain=")[2][0]))
        if len(asked) == 2:
            raise KeyboardInterrupt
        return SimpleNamespace(model=made_of[-1].members()[0], esr=0.00123, faults=(), seconds=41.26)

    monkeypatch.setattr("ampfit.training.baking.bake", bake)
    run = partial(export_model, HYBRID, "out", name="x", dry=DRY, validation_esr=0.5, knob_settings=settings)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert names() == {"x-gain2.nam"}
    assert len(run().files) == 3 and asked == [2, 5, 5, 8] and len(names()) == 3
    costs = {(file["exact"], file["baking_esr"], file["baking_seconds"]) for file in listing()["files"]}
    assert costs == {(False, 0.00123, 0), (False, 0.00123, 41.3)}
    assert "validation_esr" not in Path("out/x-gain2.nam").read_text()
    run(effort=2)
    assert asked[4:] == [2, 5, 8]
    assert export_model(HYBRID, "middle", dry=DRY).paths == [Path("middle/model-gain5.nam")]


@pytest.mark.services
def test_a_baked_setting_is_a_standard_a2_with_the_whole_sound(real_data):
    pedal = real_data / "proteus/TS9_DriveKnob.json"
    assert (
        "costs an ESR of"
        in ampfit("export", pedal, "out", "--knob", "gain=0.3", "--effort", 0.2, "--name", "ts9").out
    )
    ours, theirs = (
        json.loads(p.read_text()) for p in (Path("out/ts9-Gain0.3.nam"), real_data / "nam/a2-amp.nam")
    )
    assert ours["config"]["layers"] == theirs["config"]["submodels"][-1]["model"]["config"]["layers"]
    dry = api.synthesise(seconds=2, seed=77, sample_rate=44100)
    heard = play_nam_core("out/ts9-Gain0.3.nam", dry, 44100)
    assert api.esr(api.play(api.load_model("out/ts9-Gain0.3.nam"), dry), heard) < 1e-6
    assert api.esr(api.play(api.load_model(pedal), dry, knobs={"gain": 0.3}), heard) < 0.05


def test_what_cannot_be_a_pack_is_refused():
    assert "container has no knobs" in ampfit("export", "amp", "plain", "out", *SET).errors
    write_audio(Path("silent.wav"), 0 * DRY, 48000)
    assert "is silent" in ampfit("export", "hybrid", "out", "--knob=gain=1", "--dry", "silent.wav").errors
    many = ",".join(str(step / 100) for step in range(1001))
    assert "1,001 settings" in ampfit("export", "hybrid", "out", "--knob", f"gain={many}").errors


def test_labels_are_file_names_and_stay_apart():
    assert label({"Pre gain": 7.5, "PARAM1": 0.25}) == "Pre-gain7.5_PARAM1=0.25"
    odd = [{"mode": "../a"}, {"mode": "..\\a"}, {"é" * 200: 1.0}, {"é" * 200: 2.0}]
    labels = {label(setting) for setting in odd}
    assert len(labels) == 4 and all(
        len(each.encode()) < 120 and not {"/", "\\"} & set(each) for each in labels
    )


@pytest.mark.parametrize(
    ("model", "written"),
    [
        (AMP, {"x-gain5_bright=off.nam"}),
        (HYBRID, set()),
        (with_knobs(recurrent(8000, skip_gain=1.0), GAIN, TONE), {"x-gain5_tone5.aidax", "x-knobs.aidax"}),
    ],
)
def test_the_graph_bakes_nothing_and_says_how_to(model, written):
    export_model(model, "out", name="x", dry=DRY, bake=False, model_place="my amp")
    assert names() == written
    assert shlex.split(listing()["bake_command"])[:6] == [
        "ampfit",
        "export",
        "my amp",
        "x-nam",
        "--knob",
        "gain=5",
    ]


def test_one_option_may_hold_a_whole_setting():
    typed = ["Pre gain = 7 mode=lead two tone=1,2", "bright=on"]
    assert named_values(typed) == {"Pre gain": "7", "mode": "lead two", "tone": "1,2", "bright": "on"}
