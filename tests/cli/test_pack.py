"""`ampfit pack`, of files and of knob settings. tests/end_to_end/test_shelf.py packs captures."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import nam_files
from support.in_process import ampfit
from support.knobs import BRIGHT, GAIN
from support.nam_core import play_nam_core, run_nam_core
from support.random_models import DRY, linear, recurrent, wavenet, with_knobs

import ampfit as api
from ampfit.audio.files import read_mono, write_audio
from ampfit.dsp.weighting import loudness_lufs
from ampfit.formats.load import load_any
from ampfit.formats.nam import nam_document
from ampfit.formats.nam_editing import add_gain, read_nam, write_nam
from ampfit.models.composite import combine
from ampfit.models.model import Model
from ampfit.models.wavenet import A2
from ampfit.training.a2_copies import Original
from ampfit.workspace.packs.sources import Member, open_source
from ampfit.workspace.packs.writing import sizes_to_write

AMP = with_knobs(wavenet(), GAIN, BRIGHT)
THEIRS = {"name": "old", "modeled_by": "=Zoë", "license": "CC BY", "training": {"validation_esr": 0.0123}}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    api.save_model(AMP, "my_amp")
    write_nam(Path("theirs.nam"), nam_document(wavenet(), THEIRS))
    write_nam(Path("future.nam"), {"version": "9.0.0", "architecture": "Mamba", "weights": [0.1, 1e-45]})


def sheet(folder="out"):
    with Path(folder, "pack.csv").open(encoding="utf-8-sig") as file:
        return {row["File"]: row for row in csv.DictReader(file)}


def contents(folder="out"):
    return {path.name: path.is_file() and path.read_bytes() for path in Path(folder).iterdir()}


def test_files_keep_their_weights_and_credits_and_bear_their_names():
    write_audio(Path("cab.wav"), np.float32([[1, 0.5], [0.2, 0]]), 48000)
    words = ["theirs.nam", "future.nam", "cab.wav", "gear.make=AC/DC", "--pattern", "{number} {make} {name}"]
    assert ampfit("pack", *words, "--out", "out").status == 0
    names = ["01 AC-DC theirs.nam", "02 AC-DC future.nam", "03 AC-DC cab.wav"]
    assert list(sheet()) == names and set(contents()) == {*names, "pack.csv"}
    for name, source in zip(names, ["theirs.nam", "future.nam"], strict=False):
        original = read_nam(Path(source))
        stated = original.get("metadata", {}) | {"name": name[:-4], "gear_make": "AC/DC"}
        assert read_nam(Path("out", name)) == original | {"metadata": stated}
    assert contents()[names[2]] == Path("cab.wav").read_bytes()
    assert (sheet()[names[0]]["ESR"], sheet()[names[0]]["Author"]) == ("0.0123", "'=Zoë")


def test_a_new_author_does_not_erase_the_first():
    (file,) = api.pack("theirs.nam", "out", gear={"modeled_by": "Me"}).files
    stated = read_nam(file.path)["metadata"]
    assert (stated["modeled_by"], stated["sources"][0]["modeled_by"]) == ("Me", "=Zoë")
    assert "Zoë" in sheet()["theirs.nam"]["Notes"]


def test_each_setting_sounds_as_the_model_does_there():
    made = api.pack("my_amp", "out", knobs={"gain": [2, 7.5, 2.0], "bright": "on"})
    assert [file.path.name for file in made.files] == [f"my amp gain {g} bright on.nam" for g in (2, 7.5)]
    assert [row["Setting"] for row in sheet().values()] == ["gain=2 bright=on", "gain=7.5 bright=on"]
    wanted = api.play(AMP, DRY, knobs={"gain": 7.5, "bright": "on"})
    assert api.esr(wanted, api.play(load_any(made.files[1].path), DRY)) < 1e-10


def test_a_table_lists_and_names_settings():
    Path("list.csv").write_text("My pack\nName;Gain;wet\nLead;7,5;a.wav\n;;\nClean;1\n")
    words = ["--settings", "list.csv", "--knob", "bright=off", "--pattern", "{setting} (G{Gain})"]
    assert ampfit("pack", "my_amp", "--out", "out", *words).status == 0
    assert list(sheet()) == ["Lead (G7.5).nam", "Clean (G1).nam"]


@pytest.mark.parametrize(
    ("pattern", "name"), [("../../{name}", "theirs"), ("CON", "_CON"), ("a\nb: 1:30?", "a b- 1h30")]
)
def test_any_pattern_gives_a_name_in_the_folder(pattern, name):
    (file,) = api.pack("theirs.nam", "out", pattern=pattern).files
    assert (file.path, read_nam(file.path)["metadata"]["name"]) == (Path("out", f"{name}.nam"), name)


@pytest.mark.parametrize(
    "words",
    [
        ["theirs.nam", "future.nam", "--pattern", "same"],
        ["theirs.nam", "--pattern", "{name.__class__}"],
        ["theirs.nam", "--pattern", "{make}"],
        ["theirs.nam", "--pattern", "{name"],
        ["theirs.nam", "--knob", "gain=2"],
        ["theirs.nam", "gear.type=toaster"],
        ["theirs.nam", "missing.nam"],
        ["theirs.nam", "no_such_capture"],
        ["theirs.nam", "future.nam", "--match-loudness"],
        ["my_amp", "--knob", "gain=2,11", "--knob", "bright=on"],
        ["my_amp", "--knob", "gain=2"],
        ["my_amp", "--settings", "theirs.nam"],
    ],
    ids=" ".join,
)
def test_bad_input_is_refused_before_anything_is_written(words):
    done = ampfit("pack", *words, "--out", "out")
    assert (done.status, done.errors.count("\n"), Path("out").exists()) == (2, 1, False)


def test_packing_again_loses_nothing():
    api.pack("theirs.nam", "out")
    api.pack(["theirs.nam", "future.nam"], "out")
    Path("out/readme.txt").write_text("mine")
    before = contents()
    assert set(before) == {"theirs.nam", "future.nam", "pack.csv", "readme.txt"}
    assert ampfit("pack", "out/theirs.nam", "--out", "out", "--pattern", "x").status == 2
    assert contents() == before
    api.pack("theirs.nam", "out", gear={"modeled_by": "Me"})
    assert set(contents()) == {"theirs.nam", "pack.csv", "readme.txt", "earlier"}
    assert contents("out/earlier/1") | {"readme.txt": b"mine"} == before


def test_a_container_takes_the_captures_own_other_size_before_a_baked_one():
    for name, channels in (("a2", 8), ("a2_lite", 3)):
        spec = A2.model_copy(update={"channels": channels}).spec()
        api.save_model(Model(spec, spec.initial_weights(0), 48000), name)
    alone = open_source("a2", Path(), None, False)

    def kinds(source):
        return [type(size.model) for size in sizes_to_write(Member(source, source.origin.gear), True)]

    assert kinds(alone) == [Original, Model]
    assert kinds(replace(alone, relatives=(Path("my_amp"), Path("a2_lite")))) == [Model, Model]


@pytest.mark.parametrize("kind", [*nam_files.EXAMPLES, "LSTM", "Linear"])
def test_a_gain_changes_only_the_level_of_any_architecture(kind):
    others = {"LSTM": nam_files.lstm(1), "Linear": nam_document(linear(8))}
    document = json.loads(json.dumps((nam_files.EXAMPLES | others)[kind]))
    write_nam(Path("before.nam"), document)
    add_gain(document, 20)
    write_nam(Path("after.nam"), document)
    before, after = (api.play(load_any(Path(f"{name}.nam")), DRY[:500]) for name in ("before", "after"))
    assert api.esr(10 * before, after) < 1e-9


@pytest.mark.services
def test_other_trainers_files_are_equally_loud_in_nam_core(real_data):
    sources = [real_data / "nam" / name for name in ("a2-fuzz.nam", "lstm.nam", "a1-standard.nam")]
    made = api.pack(sources, "out", match_loudness=True)
    dry = read_mono(real_data / "di" / "Pop Punk - Guitar.wav")[0][: 3 * 48000]
    before, after = [], []
    for source, file in zip(sources, made.files, strict=True):
        (was, stated_before), (now, stated) = run_nam_core(source, dry), run_nam_core(file.path, dry)
        assert api.esr(was * 10 ** (file.gain_db / 20), now) < 1e-9
        if stated["loudness"] is not None:
            assert stated["loudness"] == pytest.approx(stated_before["loudness"] + file.gain_db, abs=0.01)
        before.append(loudness_lufs(was, 48000))
        after.append(loudness_lufs(now, 48000))
    assert np.ptp(after) < 4 and np.ptp(before) > 19
    assert [file.sizes for file in made.files] == [2, 1, 1]
    level = read_nam(made.files[1].path)["metadata"]["output_level_dbu"]
    assert level == pytest.approx(12.3 - made.files[1].gain_db)


def test_a_matched_impulse_response_leaves_room_for_the_plugins_cut():
    write_audio(Path("cab.wav"), np.float32([0.5, 0.25, 0, 0] * 8), 48000)
    write_audio(Path("dry.wav"), DRY, 48000)
    (file,) = api.pack(["cab.wav"], "out", match_loudness=True, dry="dry.wav").files
    assert loudness_lufs(api.play(load_any(file.path), DRY), 48000) - 18 == pytest.approx(-23, abs=0.2)


@pytest.mark.services
def test_a_stopped_pack_of_containers_carries_on_and_is_renamed_without_baking():
    api.save_model(combine("series", with_knobs(recurrent(), GAIN), linear(8, gain=1)), "hybrid")
    baked = set()

    def run(stop_at="", **options):
        def watch(progress):
            if progress.label == stop_at != "":
                raise KeyboardInterrupt
            baked.update([progress.label.partition(" (")[0]] * progress.label.startswith("baking"))

        baked.clear()
        options |= {"knobs": {"gain": [2, 8]}, "container": True, "effort": 0.005, "on_progress": watch}
        return api.pack("hybrid", "out", **options)

    with pytest.raises(KeyboardInterrupt):
        run(stop_at="packing")
    assert set(contents()) == {"hybrid gain 2.nam"}
    first = run().files[0]
    assert baked == {"baking hybrid gain 8"} and "earlier" not in contents()
    members = read_nam(first.path)["config"]["submodels"]
    assert [each["model"]["config"]["layers"][0]["channels"] for each in members] == [3, 8]
    assert float(sheet()[first.path.name]["Baking ESR"]) == pytest.approx(first.baking_esr, rel=0.01)
    heard, before = play_nam_core(first.path, DRY), contents()
    louder = run(pattern="G{gain}", match_loudness=True).files[0]
    assert not baked and api.esr(heard * 10 ** (louder.gain_db / 20), play_nam_core(louder.path, DRY)) < 1e-9
    run()
    assert not baked and contents() == before | {"earlier": False}
