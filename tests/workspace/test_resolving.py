"""What `configure` decides. The stages' own work runs here without DVC; end_to_end/ has it with DVC."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import yaml
from support.commands import REPOSITORY

from ampfit import formats
from ampfit.config.project import Signals
from ampfit.errors import ConfigError
from ampfit.models.table import FAMILIES
from ampfit.tasks.device.task import DeviceTask
from ampfit.tasks.task import SOURCES
from ampfit.workspace import configuring, following, pipeline
from ampfit.workspace.creation import create_workspace
from ampfit.workspace.editing import edited, set_capture, set_model
from ampfit.workspace.fingerprints import read_note
from ampfit.workspace.plans import EvaluatePlan, read_plan, write_plan
from ampfit.workspace.records import load_data
from ampfit.workspace.stages import STAGES, data_stages


def record(folder, take, drive=5):
    random = np.random.default_rng(int(take))
    dry = 0.1 * random.standard_normal(4 * 16_000) * np.repeat(random.uniform(0.05, 1, 40), 1600)
    for side, samples in (("dry", dry), ("wet", np.r_[np.zeros(50), 0.5 * np.tanh(drive * dry)])):
        (folder / side).mkdir(exist_ok=True, parents=True)
        soundfile.write(folder / side / f"{take}.wav", samples, 16_000, "FLOAT")


def configure(workspace):
    configuring.run(workspace)
    return {
        path.relative_to(workspace.built("config")).as_posix(): path.read_text()
        for path in workspace.built("config").rglob("*.yaml")
    }


def changed(before, after):
    return {name for name in after if before.get(name) != after[name] and "circumstances" not in name}


def note(workspace, key):
    return " ".join(read_note(workspace.private("configured.json"))[key])


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    workspace = create_workspace(tmp_path_factory.mktemp("prepared"), with_examples=False)
    takes = workspace.root / "takes"
    for take in "12":
        record(takes, take)
    set_capture(workspace, "amp", Signals(dry=str(takes / "dry"), wet=str(takes / "wet")), {})
    set_model(workspace, "a2", ["model=a2"], "amp")
    configure(workspace)
    for stage in data_stages():
        pipeline.run(stage, workspace, workspace.resolved(stage.name, "amp"))
    return workspace


@pytest.fixture
def workspace(prepared, tmp_path):
    return prepared.at(shutil.copytree(prepared.root, tmp_path / "rig"))


def test_dvc_yaml_is_the_table_of_stages():
    graph = yaml.safe_load((REPOSITORY / "dvc.yaml").read_text())["stages"]
    table = {"configure": (STAGES["configure"], [])}
    for listing in SOURCES.values():
        for stage in map(STAGES.get, listing.stages):
            sections = [listing.data, listing.models][: 1 + (stage.scope == "model")]
            table[stage.name + listing.suffix] = stage, sections
    table |= {name: (STAGES[name], []) for name in ("survey", "summary")}
    assert list(graph) == list(table)
    assert {stage.name for stage, _ in table.values()} == set(STAGES)
    for name, (stage, sections) in table.items():
        axes = graph[name].get("matrix", {})
        assert list(axes.values()) == [f"${{{section}}}" for section in sections]
        assert f"pipeline/{stage.name}.py" in str(graph[name]["cmd"])
        shown = [
            out for out in graph[name].get("outs", ()) if isinstance(out, str) and not out.startswith("build")
        ]
        assert shown == ["/".join([stage.output, *(f"${{item.{axis}}}" for axis in axes)])] * bool(
            stage.output
        )


@pytest.mark.parametrize("text", ["1234567890e12345", "0123456789012389", "1e3", "no"])
def test_a_plan_keeps_text_that_looks_like_something_else(tmp_path, text):
    write_plan(tmp_path / "plan.yaml", plan := EvaluatePlan(capture=text, name=text, code=text))
    assert read_plan(tmp_path / "plan.yaml", EvaluatePlan) == plan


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
    before = configure(workspace)
    for file in (workspace.root / "takes").glob(gone):
        file.unlink()
    monkeypatch.setitem(DeviceTask.revisions, "ingest", 2)
    assert configure(workspace) == before
    assert "recordings of 'amp' are not here" in note(workspace, "remarks")
    assert not note(workspace, "refusals")

    audio = workspace.built("ingest", "amp", "wet.npy").read_bytes()
    shutil.rmtree(workspace.built("ingest", "amp"))  # as DVC does before a forced run
    pipeline.run(STAGES["ingest"], workspace, workspace.resolved("ingest", "amp"))
    assert workspace.built("ingest", "amp", "wet.npy").read_bytes() == audio


@pytest.mark.parametrize(
    ("name", "content", "cause"), [("1.wav", b"", "empty"), ("1.flac", b"x", "same take")]
)
def test_unusable_recordings_replace_nothing_and_are_refused(workspace, name, content, cause):
    before = configure(workspace)
    (workspace.root / "takes/wet" / name).write_bytes(content)
    assert configure(workspace) == before
    assert cause in note(workspace, "refusals")


def test_a_capture_that_was_never_read_stops_no_other(workspace):
    before = configure(workspace)
    set_capture(
        workspace, "gone", Signals(dry=str(workspace.root / "a.wav"), wet=str(workspace.root / "b.wav")), {}
    )
    assert not [name for name in changed(before, configure(workspace)) if name.startswith("amp/")]
    assert "'gone' cannot be read" in note(workspace, "remarks")


def test_audio_that_is_recorded_over_is_kept_as_ordinary_files(workspace, capsys):
    before, old = configure(workspace), soundfile.read(workspace.root / "takes/wet/2.wav")[0]
    for take in "12":
        record(workspace.root / "takes", take, drive=20)
    assert changed(before, configure(workspace)) == {"amp/ingest.yaml"}
    (kept,) = workspace.earlier.glob("amp/*/wet/2.wav")
    assert np.array_equal(soundfile.read(kept)[0], old)
    assert kept.parents[1].name in capsys.readouterr().out


def test_a_half_copied_recording_replaces_nothing(workspace):
    before, wet = configure(workspace), workspace.root / "takes/wet/2.wav"
    wet.write_bytes(wet.read_bytes()[:200_000])
    assert configure(workspace) == before
    assert "2.wav is cut short" in note(workspace, "remarks")


def test_held_audio_outlives_the_build_folder(workspace):
    old = soundfile.read(workspace.root / "takes/wet/2.wav")[0]
    workspace.private("last", "amp", "a2").mkdir(parents=True)
    shutil.rmtree(workspace.root / "takes")
    before = configure(workspace)
    shutil.rmtree(workspace.root / "build")
    assert configure(workspace) == before
    shutil.rmtree(workspace.root / "build")
    record(workspace.root / "takes", "2", drive=20)
    configure(workspace)
    assert np.array_equal(soundfile.read(next(workspace.earlier.glob("amp/*/wet/2.wav")))[0], old)


def test_damaged_audio_is_not_held_and_stops_no_new_recordings(workspace):
    shutil.rmtree(workspace.root / "takes")
    before = configure(workspace)
    workspace.built("ingest", "amp", "wet.npy").write_bytes(b"")
    workspace.private("configured.json").unlink()
    configure(workspace)
    assert not workspace.private("held", "amp").exists()
    record(workspace.root / "takes", "2", drive=20)
    assert changed(before, configure(workspace)) == {"amp/ingest.yaml"}
    assert not note(workspace, "refusals")


def test_settings_that_held_audio_cannot_follow_are_named_and_not_logged(workspace):
    before = configure(workspace)
    shutil.rmtree(workspace.root / "takes")
    with edited(workspace.params) as document:
        document["ingest"] = {"sample_rate": 8000}
    assert configure(workspace) == before
    assert "ingest settings have no effect" in note(workspace, "remarks")


def test_takes_replaced_one_at_a_time_end_as_another_device(workspace, capsys):
    for take in "12":
        record(workspace.root / "takes", take, drive=20)
        configure(workspace)
        assert ("has other recordings now" in capsys.readouterr().out) == (take == "2")


def test_a_model_whose_file_has_gone_stops_no_other(workspace):
    (workspace.root / "theirs.nam").write_text("{}")
    set_model(workspace, "theirs", ["model=imported", "model.path=theirs.nam"], "amp")
    before = configure(workspace)
    (workspace.root / "theirs.nam").unlink()
    assert configure(workspace) == before
    assert "theirs.nam" in note(workspace, "refusals")


def test_another_take_is_more_of_the_same_device(workspace):
    before = configure(workspace)
    record(workspace.root / "takes", "3")
    assert changed(before, configure(workspace)) == {"amp/ingest.yaml"}
    assert not workspace.earlier.exists()


def test_a_revision_outdates_only_what_it_decides(workspace, monkeypatch):
    def outdated():
        nonlocal plans
        workspace.private("configured.json").unlink()  # an upgrade would have changed the package's files
        before, plans = plans, configure(workspace)
        return changed(before, plans)

    (workspace.root / "theirs.nam").write_text("{}")
    set_model(workspace, "lstm", ["model=lstm"], "amp")
    set_model(workspace, "theirs", ["model=imported", "model.path=theirs.nam"], "amp")
    plans = configure(workspace)
    assert outdated() == set()
    for module in (formats, following):
        monkeypatch.setattr(module, "READER_REVISION", 99)
    assert outdated() == {"amp/theirs/train.yaml"}
    monkeypatch.setitem(FAMILIES, "recurrent", replace(FAMILIES["recurrent"], revision=99))
    assert outdated() == {"amp/lstm/train.yaml"}
    monkeypatch.setitem(DeviceTask.revisions, "align", 99)
    assert outdated() == {"amp/align.yaml"}


def test_a_model_too_large_to_load_is_refused_before_any_work(workspace):
    set_model(workspace, "a2", ["model=a2", "model.channels=256"], "amp")
    with pytest.raises(ConfigError, match=r"model 'a2'.*weights"):
        configure(workspace)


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
    configure(workspace)
    assert remark in note(workspace, "remarks") if remark else not note(workspace, "remarks")
