"""`ampfit edit`"""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.in_process import ampfit
from support.nam_core import run_nam_core
from support.random_models import DRY, wavenet

import ampfit as api
from ampfit.formats.nam import nam_document
from ampfit.formats.nam_editing import write_nam
from ampfit.workspace.shelf import find_item, import_model

STATED = {"name": "old", "gear_make": "Vox", "gear_type": "synth", "license": "CC BY", "date": None}
UNKNOWN = {"version": "9.0.0", "architecture": "Mamba", "weights": [0.1 + 0.2, -0.0, 7], "more": [None]}


@pytest.fixture(autouse=True)
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.nam").write_text(json.dumps(UNKNOWN | {"metadata": STATED}))
    return Path("a.nam")


def test_only_what_is_named_changes_even_in_an_unknown_architecture(file):
    notes = ["gear.make=", "gear.model=5150", "gear.notes=${a}, 'b'", "gear.input_level_dbu=12.5"]
    assert ampfit("edit", file, "--name", "Zoë's", "--author", "Me", *notes).status == 0
    document = json.loads(file.read_text())
    assert document.pop("metadata") == {
        **{"name": "Zoë's", "gear_type": "synth", "license": "CC BY", "date": None, "modeled_by": "Me"},
        **{"gear_model": "5150", "notes": "${a}, 'b'", "input_level_dbu": 12.5},
    }
    assert json.dumps(document) == json.dumps(UNKNOWN)


def test_levels_and_choices_are_read_as_people_write_them(file):
    words = ["gear.input_level_dbu=12,2 dBu", "type=Amp + Cab", "gear.tone=hi gain", "make=Hi-Watt, 2"]
    assert ampfit("edit", file, *words).status == 0
    wanted = {"input_level_dbu": 12.2, "type": "amp_cab", "tone": "hi_gain", "make": "Hi-Watt, 2"}
    assert api.edit(file) == {"name": "old", **wanted}


def test_looking_and_copying_leave_the_file(file):
    before = file.read_bytes()
    assert api.edit(file) == {"name": "old", "type": "synth", "make": "Vox"}
    assert api.edit(file, name="new", out="b.nam")["name"] == api.edit("b.nam")["name"] == "new"
    assert file.read_bytes() == before


def test_an_import_is_edited_by_its_name_and_keeps_its_date():
    write_nam(Path("theirs.nam"), nam_document(wavenet()))
    assert ampfit("init", "ws").status == 0
    before = import_model("ws", "theirs.nam")
    os.utime(before.file, (1e9, 1e9))
    assert ampfit("edit", "theirs", "--name", "Lead", "gear.make=Vox", "--workspace", "ws").status == 0
    after = find_item("ws", "theirs")
    assert (api.edit(after.file), after.date[:4]) == ({"name": "Lead", "make": "Vox"}, "2001")
    assert list(Path("ws/imports").resolve().glob("*/*")) == [after.file] != [before.file]


@pytest.mark.parametrize(
    "words",
    [
        ["gear.input_level_dbu=nan"],
        ["gear.maker=Vox"],
        ["--name", "\udcff"],
        ["gear.make=\udcff"],
        ["other.json", "--author", "Me"],
        ["--name", "new", "--out", "other.json"],
        ["--name", "new", "--out", "no_suffix"],
    ],
    ids=ascii,
)
def test_bad_input_changes_nothing(file, words):
    Path("other.json").write_text("{}")
    before = file.read_bytes()
    done = ampfit("edit", file, *words)
    assert (done.status, done.errors.count("\n")) == (2, 1)
    assert (file.read_bytes(), Path("other.json").read_text()) == (before, "{}")


@pytest.mark.services
@pytest.mark.parametrize("name", ["a2-amp.nam", "a1-standard.nam", "lstm.nam"])
def test_nam_core_plays_the_same_samples(real_data, name):
    shutil.copyfile(source := real_data / "nam" / name, name)
    api.edit(name, name="Плекси 🎸", gear={"modeled_by": "Me", "input_level_dbu": 9, "output_level_dbu": ""})
    (before, stated_before), (after, stated) = run_nam_core(source, DRY), run_nam_core(name, DRY)
    assert np.array_equal(before, after) and stated == stated_before and before.any()
    sizes = json.loads(Path(name).read_text())["config"].get("submodels", [])
    assert all(size["model"]["metadata"]["input_level_dbu"] == 9 for size in sizes)
