"""What `configure` decides. The stages' own work runs here without DVC; end_to_end/ has it with DVC."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import yaml
from support.commands import REPOSITORY
from support.workspaces import changed, ingest, plans_of, prepare, record, remarks

from ampfit.config.project import Signals
from ampfit.errors import ConfigError
from ampfit.models.table import FAMILIES
from ampfit.progress import ignore
from ampfit.workspace import device, idle, stages
from ampfit.workspace.configure import configure
from ampfit.workspace.creation import create_workspace
from ampfit.workspace.device import DeviceTask
from ampfit.workspace.editing import edited, set_capture, set_model
from ampfit.workspace.graph import Node
from ampfit.workspace.plans import ModelPlan, read_plan, write_plan
from ampfit.workspace.records import load_data, replaced_data
from ampfit.workspace.tasks import LISTINGS

pytestmark = pytest.mark.services


def wet_audio(workspace):
    return workspace.built("ingest", "amp", "wet.npy").read_bytes()


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    workspace = create_workspace(tmp_path_factory.mktemp("prepared"), with_examples=False)
    takes = workspace.root / "takes"
    for take in "12":
        record(takes, take)
    set_capture(workspace, "amp", Signals(dry=str(takes / "dry"), wet=str(takes / "wet")), {})
    set_model(workspace, "a2", ["model=a2"], "amp")
    prepare(workspace, "amp")
    return workspace


@pytest.fixture
def workspace(prepared, tmp_path):
    return prepared.at(shutil.copytree(prepared.root, tmp_path / "rig"))


def test_dvc_yaml_has_every_stage_with_the_outputs_that_it_writes(prepared):
    graph = yaml.safe_load((REPOSITORY / "dvc.yaml").read_text())["stages"]
    listed = [
        (stage, each)
        for each in LISTINGS.values()
        for stage in (*each.data_stages, *each.model_stages, "report")
    ]
    assert list(graph) == [
        "configure",
        *(stage + each.suffix for stage, each in listed),
        "survey",
        "archive",
        "summary",
    ]
    for name, stage in graph.items():
        outs = [out for kind in ("outs", "metrics", "plots") for out in stage.get(kind, ())]
        paths = [out if isinstance(out, str) else next(iter(out)) for out in outs]
        assert paths and all(path.startswith("build/") for path in paths), "DVC must own nothing else"
        if (kind := name.removesuffix("_songs")) in stages.STAGES.keys() - {"ingest"}:
            names = tuple(f"${{item.{axis}}}" for axis in stage.get("matrix", {}))
            removed = Node(kind, names).outputs(prepared)
            assert all(any((prepared.root / path).is_relative_to(each) for each in removed) for path in paths)


@pytest.mark.parametrize("text", ["1234567890e12345", "0123456789012389", "1e3", "no"])
def test_a_plan_keeps_text_that_looks_like_something_else(tmp_path, text):
    write_plan(tmp_path / "plan.yaml", plan := ModelPlan(capture=text, name=text, revisions={}))
    assert read_plan(tmp_path / "plan.yaml", ModelPlan) == plan


def test_aligned_audio_is_not_stored_again(workspace):
    assert sum(path.stat().st_size for path in workspace.built("align").rglob("*.npy")) < 1000
    aligned = load_data(workspace, "amp").capture
    assert len(aligned.takes) == 2
    for take in aligned.takes:
        dry, wet = (
            soundfile.read(workspace.root / f"takes/{side}/{take.name}.wav", dtype="f4")[0]
            for side in ("dry", "wet")
        )
        assert np.array_equal(take.dry, dry[take.start_samples :][: len(take.dry)])
        assert np.array_equal(take.wet, wet[take.start_samples + take.latency_samples :][: len(take.dry)])
        assert len(take.dry) > 63_000


@pytest.mark.parametrize("gone", ["*/*.wav", "wet/*.wav", "wet/2.wav", "*/2.wav"])
def test_recordings_that_go_away_change_no_plan_even_in_an_upgrade(workspace, monkeypatch, gone):
    before, audio = plans_of(workspace), wet_audio(workspace)
    for file in (workspace.root / "takes").glob(gone):
        file.unlink()
    monkeypatch.setitem(DeviceTask.revisions, "ingest", 99)
    with edited(workspace.params) as document:
        document["ingest"] = {"sample_rate": 8000}
    assert plans_of(workspace) == before
    assert "'amp'" in remarks(workspace)
    assert not ingest(workspace, "amp")  # as in a forced run
    assert wet_audio(workspace) == audio


@pytest.mark.parametrize(("name", "content"), [("1.wav", b""), ("1.flac", b"x")])
def test_unusable_recordings_replace_nothing_and_are_refused_until_they_are_mended(workspace, name, content):
    audio, wet = wet_audio(workspace), workspace.root / "takes/wet"
    for take in "12":
        record(workspace.root / "takes", take, drive=0)
    (wet / name).write_bytes(content)
    assert "'amp'" in ingest(workspace, "amp")
    assert wet_audio(workspace) == audio and not workspace.earlier.exists()
    (wet / name).unlink()
    for take in "12":
        record(workspace.root / "takes", take)
    assert not ingest(workspace, "amp")
    assert wet_audio(workspace) == audio


def test_a_capture_that_was_never_read_stops_no_other(workspace):
    before, root = plans_of(workspace), workspace.root
    set_capture(workspace, "gone", Signals(dry=str(root / "a.wav"), wet=str(root / "b.wav")), {})
    assert not [name for name in changed(before, plans_of(workspace)) if name.startswith("amp/")]
    assert "'gone'" in remarks(workspace)


def test_audio_that_is_recorded_over_is_kept_as_ordinary_files(workspace):
    before, old = plans_of(workspace), soundfile.read(workspace.root / "takes/wet/2.wav")[0]
    for take in "12":
        record(workspace.root / "takes", take, drive=20)
    assert changed(before, plans_of(workspace)) == {"amp/ingest.yaml"}
    assert not ingest(workspace, "amp")
    (kept,) = workspace.earlier.glob("amp/*/wet/2.wav")
    assert np.array_equal(soundfile.read(kept)[0], old)


def test_a_half_copied_recording_replaces_nothing(workspace):
    before, wet = plans_of(workspace), workspace.root / "takes/wet/2.wav"
    wet.write_bytes(wet.read_bytes()[:200_000])
    assert plans_of(workspace) == before
    assert "2.wav" in remarks(workspace)


def test_damaged_audio_stops_no_new_recordings(workspace):
    workspace.built("ingest", "amp", "wet.npy").write_bytes(b"")
    record(workspace.root / "takes", "2", drive=20)
    assert not ingest(workspace, "amp")
    assert wet_audio(workspace)


def test_takes_replaced_one_at_a_time_end_as_another_device(workspace):
    for take in "12":
        record(workspace.root / "takes", take, drive=20)
        prepare(workspace, "amp")
        assert bool(replaced_data(workspace).get("amp")) == (take == "2")


def test_a_model_whose_file_has_gone_stops_no_other(workspace):
    (workspace.root / "theirs.nam").write_text("{}")
    set_model(workspace, "theirs", ["model=imported", "model.path=theirs.nam"], "amp")
    before = plans_of(workspace)
    (workspace.root / "theirs.nam").unlink()
    assert plans_of(workspace) == before
    assert "theirs.nam" in ingest(workspace, "amp")


def test_another_take_is_more_of_the_same_device_and_is_noticed(workspace):
    before, places = plans_of(workspace), configure(workspace, ignore).places
    stamp = idle.data_stamp(workspace, places)
    record(workspace.root / "takes", "3")
    assert idle.data_stamp(workspace, places) != stamp
    assert changed(before, plans_of(workspace)) == {"amp/ingest.yaml"}
    prepare(workspace, "amp")
    assert len(load_data(workspace, "amp").capture.takes) == 3 and not workspace.earlier.exists()


def test_a_revision_outdates_only_what_it_decides(workspace, monkeypatch):
    def outdated():
        nonlocal plans
        before, plans = plans, plans_of(workspace)
        return changed(before, plans)

    (workspace.root / "theirs.nam").write_text("{}")
    set_model(workspace, "lstm", ["model=lstm"], "amp")
    set_model(workspace, "theirs", ["model=imported", "model.path=theirs.nam"], "amp")
    plans = plans_of(workspace)
    monkeypatch.setattr(device, "READER_REVISION", 99)
    assert outdated() == {"amp/theirs/train.yaml"}
    monkeypatch.setitem(FAMILIES, "recurrent", replace(FAMILIES["recurrent"], revision=99))
    assert outdated() == {"amp/lstm/train.yaml"}
    monkeypatch.setitem(DeviceTask.revisions, "align", 99)
    assert outdated() == {"amp/align.yaml"}


def test_a_model_too_large_to_load_is_refused_before_any_work(workspace):
    set_model(workspace, "a2", ["model=a2", "model.channels=256"], "amp")
    with pytest.raises(ConfigError, match=r"model 'a2'.*weights"):
        plans_of(workspace)


@pytest.mark.parametrize(
    ("model", "section", "remark"),
    [
        (
            "training.steps=null",
            {"training": {"steps": 500}},
            "training.steps=500 in params.yaml has no effect on model 'a2'",
        ),
        (
            "training=quick",
            {"training": {"steps": 500}},
            "training.steps=500 in params.yaml has no effect on model 'a2'",
        ),
        ("training.steps=9", {"training": {"effort": 2}}, "training.effort has no effect on a2"),
        ("survey.passages=3", {}, "count only at the top"),
        ("training.effort=0.2", {"training": {"steps": 500}}, ""),
    ],
)
def test_a_value_is_never_silently_without_effect(workspace, model, section, remark):
    set_model(workspace, "a2", ["model=a2", model], "amp")
    with edited(workspace.params) as document:
        document.update(section)
    assert remark in remarks(workspace) if remark else not remarks(workspace)
