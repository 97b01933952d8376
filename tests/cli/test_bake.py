"""`ampfit bake` and `ampfit.bake`, and calibration in `render`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support.in_process import ampfit
from support.knobs import GAIN
from support.nam_core import play_nam_core
from support.random_models import DRY, linear, recurrent, wavenet, with_knobs

import ampfit as api
from ampfit.api.composition import Composer, Config
from ampfit.audio.files import read_mono, write_audio
from ampfit.folders import TEMPLATE
from ampfit.formats.load import load_any, open_model_file
from ampfit.formats.nam import container_document, nam_document
from ampfit.models.linear import linear_model
from ampfit.models.wavenet import A2

TINY = ["model=wavenet", "model.layers=3", "model.channels=4", "training.effort=0.002", "threads=1"]
PEDAL, AMP, CABINET = wavenet(channels=2), wavenet(), linear(40)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pedal = {"modeled_by": "Åsa", "gear_type": "pedal", "input_level_dbu": 9, "output_level_dbu": 12}
    amp = {"modeled_by": "Bo", "gear_type": "amp", "license": "CC BY 4.0", "input_level_dbu": 18}
    for name, model, metadata in (("pedal", PEDAL, pedal), ("amp", AMP, amp), ("lstm", recurrent(), {})):
        Path(f"{name}.nam").write_text(json.dumps(nam_document(model, metadata)))
    write_audio(Path("cab.wav"), CABINET.weights["response"], 48000)
    write_audio(Path("in.wav"), DRY, 48000)
    api.save_model(with_knobs(AMP, GAIN), "knobs")


def metadata(file):
    return json.loads(Path(file).read_text())["metadata"]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_cabinets_and_gains_become_one_impulse_response():
    assert ampfit("bake", "cab.wav", "-6dB", "cab.wav", "--out", "two.wav").status == 0
    wanted = 10 ** (-6 / 20) * np.convolve(*[CABINET.weights["response"]] * 2)
    assert read_mono(Path("two.wav"))[0] == pytest.approx(wanted, abs=1e-6)


def test_gains_and_a_setting_go_into_the_weights():
    assert ampfit("bake", "+3", "dB", "knobs", "-2,5 db", "--knob", "1.gain=8", "--out", "a.nam").status == 0
    rig = api.Rig([3, api.Link("knobs", {"gain": 8}), -2.5])
    assert api.esr(rig.play(DRY), api.play(api.load_model("a.nam"), DRY)) < 1e-10
    assert metadata("a.nam")["knobs"] == "gain=8"


def test_a_gain_keeps_a_containers_sizes_unless_one_is_picked():
    Path("both.nam").write_text(json.dumps(container_document([nam_document(each) for each in (PEDAL, AMP)])))
    assert not api.bake(["both.nam", -20], "a.nam").trained
    for size, model in enumerate((PEDAL, AMP)):
        assert api.esr(api.play(model, DRY) / 10, api.play(load_any(Path("a.nam"), size), DRY)) < 1e-10
    api.bake([api.Link("both.nam", size=0), -20], "b.nam")
    assert open_model_file(Path("b.nam")).sizes == 1


def test_a_rig_that_would_clip_is_given_a_gain_that_prevents_it():
    (note,) = api.bake(["amp.nam", 60], "a.nam").notes
    (gain,) = re.findall(r"(-\d+)dB", note)
    assert not api.bake(["amp.nam", 60, float(gain)], "b.nam").notes


def test_only_a_cabinet_whose_channels_differ_gets_a_note():
    for name, right in (("alike.wav", 1), ("wide.wav", 0.5)):
        write_audio(Path(name), np.outer(CABINET.weights["response"], np.float32([1, right])), 48000)
    assert [len(api.Rig([name]).notes) for name in ("cab.wav", "alike.wav", "wide.wav")] == [0, 0, 1]


def test_a_file_of_baked_files_credits_them_all_and_the_one_before_is_kept():
    assert not api.bake(["amp.nam", -3], "a.nam").trained
    Path("b.nam").write_text("mine")
    api.bake(["a.nam", -3], "b.nam", name="Quiet")
    said = metadata("b.nam")
    assert (said["name"], said["modeled_by"], said["input_level_dbu"]) == ("Quiet", "Bo", 18)
    assert said["sources"][0]["sources"][0]["license"] == "CC BY 4.0"
    assert Path("earlier/1/b.nam").read_text() == "mine"


@pytest.mark.parametrize(
    "words",
    [
        "amp.nam cab.wav --out amp.nam",
        "cab.wav 3dB --out cab.wav",
        "amp.nam cab.wav --out cab.nam model=hybrid",
        "amp.nam --out in.wav/a.nam",
        "amp.nam --out knobs/model.json",
        "amp.nam --out a.wav",
        "amp.nam --out a.txt",
        "amp.nam --out a.nam model=lstm_aidax",
        "amp.nam --out a.aidax model=a2",
        "amp.nam --out a.json model=lstm_aidax",
        "amp.nam --out a.nam model=blend",
        "amp.nam --out a.nam split.method=per_take",
        "amp.nam --out a.nam --dry in.wav",
        "amp.nam -6 cab.wav --out a.nam",
        "knobs --out a.nam",
        "knobs knobs --knob gain=3 --out a.nam",
        "amp.nam --knob gain=3 --out a.nam",
        "missing.nam --out a.nam",
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(words):
    before, done = contents(), ampfit("bake", *words.split())
    assert done.status == 2 and done.errors.startswith("ampfit: ") and contents() == before


def test_a_bake_that_is_stopped_leaves_nothing():
    def stop(progress):
        if progress.done:
            raise KeyboardInterrupt

    before = contents()
    with pytest.raises(KeyboardInterrupt):
        api.bake(["pedal.nam", "amp.nam"], "rig.nam", overrides=TINY, on_progress=stop)
    assert contents() == before


def test_rendering_at_one_level_drives_each_model_as_the_rig_does():
    assert ampfit("render", "pedal.nam", "in.wav", "a.wav", "--output-level", 4).status == 0
    assert ampfit("render", "amp.nam", "a.wav", "b.wav", "--input-level", 4).status == 0
    assert api.esr(api.Rig(["pedal.nam", "amp.nam"]).play(DRY)[50:], read_mono(Path("b.wav"))[0][50:]) < 1e-10
    assert "--output-level" in ampfit("render", "amp.nam", "in.wav", "c.wav", "--output-level", 4).errors


def test_a_setting_is_baked_into_the_a2_preset():
    assert Composer(Config, TEMPLATE / "conf").compose(["model=a2"], "a2").model.spec() == A2.spec()


@pytest.mark.services
@pytest.mark.parametrize("given", [False, True], ids=["own signals", "dry"])
def test_a_rig_states_the_error_that_nam_core_shows_on_other_playing(given):
    links, other = ["pedal.nam", "amp.nam", "cab.wav"], api.synthesise(seconds=4, seed=77)
    dry = {"dry": api.synthesise(seconds=6, sample_rate=44100), "sample_rate": 44100} if given else {}
    baked = api.bake(links, "rig.nam", overrides=[*TINY, "training.steps=1000"], **dry)
    found = api.esr(api.Rig(links).play(other), play_nam_core("rig.nam", other))
    assert baked.trained and found < 0.01 and found / 4 < baked.esr < 4 * found
    said = metadata("rig.nam")
    assert (said["modeled_by"], said["gear_type"], said["input_level_dbu"]) == ("Åsa, Bo", "amp_pedal_cab", 9)


@pytest.mark.services
@pytest.mark.parametrize(
    ("out", "model", "written", "rate"),
    [
        ("new.nam", [], ["new.nam"], 48000),
        ("new.aidax", ["model=lstm_aidax_small"], ["new.aidax"], 48000),
        ("new.json", [], ["new.json"], 44100),
        ("new.nam", ["model=a2_container"], ["new.nam"], 48000),
        ("new.nam", ["model=hybrid"], ["new.nam", "new.wav"], 48000),
    ],
)
def test_a_model_is_converted_for_each_player(out, model, written, rate):
    baked = api.bake(["amp.nam"], out, overrides=[*model, "training.effort=0.002"])
    assert baked.trained and baked.paths == list(map(Path, written))
    assert api.load_model(out).sample_rate == rate
    assert metadata(out)["sources"][0]["modeled_by"] == "Bo"


def test_a_response_that_outlasts_the_network_is_named_before_training():
    class Stop(Exception): ...

    def first_note(taps):
        def stop(progress):
            raise Stop(progress.message or "")

        with pytest.raises(Stop) as stopped:
            api.bake(
                ["amp.nam", linear_model(np.ones(taps) / taps, 48000)],
                "a.nam",
                overrides=TINY,
                on_progress=stop,
            )
        return str(stopped.value)

    assert "link 2 has 50.0%" in first_note(28) and not first_note(14)


@pytest.mark.services
def test_the_same_command_writes_the_same_file_on_any_number_of_cores():
    for threads in (1, 2):
        api.bake(
            ["amp.nam", "pedal.nam"], f"{threads}/a.nam", blend=0.3, overrides=[*TINY, f"threads={threads}"]
        )
    assert Path("1/a.nam").read_bytes() == Path("2/a.nam").read_bytes()


def test_pcm_to_learn_from_counts_from_its_full_scale():
    pcm = np.round(api.synthesise(seconds=3) * 2**14).astype(np.int16)
    for name, dry in (("pcm.nam", pcm), ("float.nam", pcm / 2**15)):
        api.bake(["pedal.nam", "amp.nam"], name, name="rig", dry=dry, sample_rate=48000, overrides=TINY)
    assert Path("pcm.nam").read_bytes() == Path("float.nam").read_bytes()
