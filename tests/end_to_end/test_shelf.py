"""A shelf of real captures: advice that can be pasted, renaming, removing and packing."""

import csv
import json
import re
import shlex
import shutil

import pytest
from support.commands import TINY_WAVENET, run, stages_run
from support.in_process import ampfit as command
from support.workspaces import record

import ampfit
from ampfit.formats.nam_editing import read_nam
from ampfit.workspace import shelf

pytestmark = pytest.mark.services

BRIEF = ["training.steps=5", "training.teachers=0"]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Two captures, and what the second fit printed."""
    folder = tmp_path_factory.mktemp("shelf")
    for number, name in enumerate(("old_amp", "pedal")):
        record(folder / name, number, drive=80)
        pair = (folder / name / side for side in ("dry", "wet"))
        place = ["--name", name, "--workspace", folder / "my amps"]
        done = command("fit", *pair, *TINY_WAVENET, *BRIEF, "gear.make=Vox", *place)
        assert done.status == 0, done.errors
    return folder / "my amps", done.out


@pytest.fixture
def here(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(root := shutil.copytree(fitted[0], tmp_path / "amps"))
    return root


def succeed(*words):
    done = command(*words)
    assert done.status == 0, done.errors
    return done.out


def on_the_shelf():
    return {item["name"]: item for item in json.loads(succeed("list", "--json"))}


def runs():
    return {row.run_id: (row.capture, row.model) for row in ampfit.list_runs(".")}


def assert_nothing_to_train(root):
    stale = json.loads(run("dvc", "status", "--json", cwd=root).stdout)
    assert not [stage for stage in stale if stage.startswith(("train", "split", "align", "ingest"))]


def test_a_rename_reaches_every_place_and_trains_nothing(here):
    before, weights = runs(), (here / "models/old_amp/wavenet/weights.safetensors").read_bytes()
    assert command("rename", "old_amp", "PEDAL").status == 2
    succeed("rename", "old_amp", "5150")

    def interrupt(progress):
        if (here / "models/5150/tiny").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        shelf.rename(here, "wavenet", "tiny", on_progress=interrupt)
    assert on_the_shelf()["pedal"]["model"] == "tiny"  # the next command finishes it
    assert not stages_run(run("dvc", "repro", cwd=here).stdout) - {
        "configure",
        "summary",
        "survey",
        "archive",
    }
    assert runs() == {
        key: (capture.replace("old_amp", "5150"), "tiny") for key, (capture, _) in before.items()
    }
    assert (here / "models/5150/tiny/weights.safetensors").read_bytes() == weights
    assert on_the_shelf()["5150"]["file"] == str(here / "exports/5150/tiny/5150-tiny.nam")
    # MLflow's artefacts stay as they were logged.
    assert all(path.is_relative_to(here / "mlruns") for path in here.rglob("*old_amp*"))
    assert not list(here.glob("earlier/*/*"))


def test_a_removal_keeps_the_recordings_and_is_undone(here, fitted):
    before = (here / "params.yaml").read_bytes(), runs(), on_the_shelf()
    succeed("remove", "old_amp")
    assert list(on_the_shelf()) == ["pedal"] and list(runs().values()) == [("pedal", "wavenet")]
    assert "old_amp" not in succeed("compare")
    assert not (here / "models/old_amp").exists() and (fitted[0].parent / "old_amp/wet/0.wav").exists()
    succeed("remove", "--undo", "old_amp")
    assert ((here / "params.yaml").read_bytes(), runs(), on_the_shelf()) == before
    assert_nothing_to_train(here)


def test_a_capture_taken_out_of_params_by_hand_leaves_compare(here):
    assert "old_amp" in succeed("compare")
    text = (here / "params.yaml").read_text()
    (here / "params.yaml").write_text(re.sub(r"  old_amp:\n(    .*\n)+", "", text))
    assert "old_amp" not in succeed("compare") and list(on_the_shelf()) == ["pedal"]


def test_the_advice_is_a_whole_command_and_its_model_is_named_for_what_differs(here, fitted):
    (line,) = re.findall(r"^ *ampfit fit --again .*", fitted[1], re.MULTILINE)
    _, *words, option, place = shlex.split(line)
    assert (option, place) == ("--workspace", str(fitted[0]))
    succeed(*words, "training.steps=7")
    (added,) = set(on_the_shelf()["pedal"]["models"]) - {"wavenet"}
    assert re.fullmatch(r"wavenet_\w*steps7\w*", added) and on_the_shelf()["old_amp"]["models"] == ["wavenet"]


def test_captures_and_imports_are_packed_by_name_with_their_notes_and_errors(here):
    shutil.copyfile(on_the_shelf()["pedal"]["file"], "theirs.nam")
    succeed("import", "theirs.nam", "--name", "gift")
    succeed("edit", "old_amp", "gear.knobs=gain 7, tone 2")
    item = shelf.find_item(here, "old_amp")
    assert read_nam(item.file)["metadata"]["knobs"] == item.gear["knobs"] == "gain 7, tone 2"
    succeed("pack", "old_amp", "gift", "--out", "pack", "--pattern", "{make} {name} {setting}")
    with (here / "pack/pack.csv").open(encoding="utf-8-sig") as sheet:
        own, gift = csv.DictReader(sheet)
    assert (own["File"], gift["File"]) == ("Vox old amp gain 7, tone 2.nam", "Vox gift.nam")
    assert own["Notes"] and not item.is_usable
    assert float(own["ESR"]) == pytest.approx(item.esr, rel=0.01)
    assert read_nam(here / "pack" / own["File"])["weights"] == read_nam(item.file)["weights"]


def test_a_model_for_another_sample_rate_is_refused_and_changes_nothing(here):
    before = (here / "params.yaml").read_bytes()
    done = command("fit", "--again", "pedal", "model=lstm_proteus", *BRIEF)
    assert done.status and "ingest.sample_rate=44100" in done.errors
    assert (here / "params.yaml").read_bytes() == before
    assert_nothing_to_train(here)
