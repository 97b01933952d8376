"""Data sets in the graph, with real DVC and MLflow, in this process."""

import csv
import io
import json
import shutil

import numpy as np
import pytest
import soundfile
from support.commands import run, stages_run
from support.datasets import RATE, line, recorded, tones
from support.in_process import ampfit
from support.workspaces import changed, ingest, plans_of, remarks

from ampfit.errors import ConfigError
from ampfit.overwriting import refuse_overwriting
from ampfit.songs.metrics import sdr_db
from ampfit.tracking.store import open_store
from ampfit.workspace.creation import SONG_PARAMS, create_workspace
from ampfit.workspace.graph import Node, model_nodes, open_graph
from ampfit.workspace.layout import Workspace
from ampfit.workspace.records import load_data
from ampfit.workspace.summary import summary_text

pytestmark = pytest.mark.services

PARAMS = """\
datasets:
  band: {audio: mixes, stems: bass, midi: midi, sample_rate: 8000}
  solo: {stems: bass, midi: midi, sample_rate: 8000, instrument: guitar}
song_models:
  tiny: {model: {preset: harmonic, hears: part, channels: 4, context_channels: 4, dilations: [1]}}
  notes: [model=shipped_transcriber]
  sound: [model=shipped_separator]
training: {steps: 2, batch: 1}
threads: 1
"""
CAPTURE = "captures: {amp: {source: {seconds: 5}, chain: [pedal]}}\nmodels: {lstm: [model=lstm]}\n"


def new_workspace(folder, params=PARAMS):
    workspace = create_workspace(folder, with_examples=False)
    recorded(folder)
    workspace.params.write_text(params)
    return workspace


def edit(workspace, old, new):
    """Returns the plans that it changes."""
    before = plans_of(workspace)
    assert old in workspace.params.read_text()
    workspace.params.write_text(workspace.params.read_text().replace(old, new, 1))
    return changed(before, plans_of(workspace)) & before.keys()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    workspace, heard = new_workspace(tmp_path_factory.mktemp("songs")), []
    with open_graph(workspace, heard.append) as graph:
        graph.configure()
        graph.prepare(["band", "solo"])
        for name in ("band", "solo"):
            graph.run(model_nodes(workspace, name, ["tiny", "notes", "sound"]))
        graph.run([Node("survey"), Node("archive")])
        graph.finish()
    said = [*(progress.message for progress in heard), summary_text(workspace)]
    workspace.private("said.txt").write_text("\n".join(said))
    return workspace


@pytest.fixture
def workspace(trained, tmp_path):
    return trained.at(shutil.copytree(trained.root, tmp_path / "moved"))


def test_the_summary_ranks_each_task_and_says_what_was_left_out(trained):
    said = trained.private("said.txt").read_text()
    for stem in ("the clean part", "the separated part", "the mix"):
        assert f"band: transcription of {stem}" in said
    assert "band: separation" in said
    assert "solo: transcription of the mix" not in said
    assert "solo/notes is left out. It knows the bass" in said
    assert "solo/sound is left out. A separator needs" in said
    assert "Listening test" not in said
    network = json.loads((trained.root / "models/solo/tiny/model.json").read_text())["network"]
    assert network["instrument"]["name"] == "guitar"
    assert "Piano rolls" in (trained.reports("band") / "index.html").read_text()


def test_compare_gives_a_row_for_each_stem_that_a_model_was_tested_on(trained):
    result = ampfit("compare", "--dataset", "band", "--format", "csv", "--workspace", trained.root)
    rows = {(row["model"], row["tested_on"]): row for row in csv.DictReader(io.StringIO(result.out))}
    stems = ("part", "separated", "mix")
    assert set(rows) == {("sound", ""), *((model, stem) for model in ("tiny", "notes") for stem in stems)}
    assert (rows["tiny", "mix"]["trained_on"], rows["notes", "part"]["trained_on"]) == ("part", "mix")
    assert rows["notes", "part"]["recommended"] == "True"
    with (trained.root / "results/band/notes/songs.csv").open() as file:
        tested = [row for row in csv.DictReader(file) if row["part"] == "test"]
    assert {row["tested_on"]: row["frame_f"] for row in tested} == {
        s: rows["notes", s]["frame_f"] for s in stems
    }
    assert float(rows["notes", "part"]["frame_f"]) > 0.5


def test_mlflow_has_the_scores_pictures_audio_and_models(trained, tmp_path):
    import mlflow

    store = open_store(trained.root)
    runs = {run.info.run_name: run for run in store.search()}
    assert set(runs) == {"band/tiny", "band/notes", "band/sound", "solo/tiny"}
    assert {"mix/onset_offset_f", "curve/validation_loss"} <= runs["band/tiny"].data.metrics.keys()
    assert not [key for key in runs["band/tiny"].data.params if key.startswith(("loss.", "align.", "gear."))]
    for name in ("notes", "sound"):
        (tmp_path / name).mkdir()
        store.client.download_artifacts(runs[f"band/{name}"].info.run_id, "", str(tmp_path / name))
    for name in ("piano_rolls/separated.png", "audio/predicted.wav", "songs.csv", "report/index.html"):
        assert (tmp_path / "notes" / name).stat().st_size
    mix, part, predicted = (
        soundfile.read(tmp_path / f"sound/audio/{n}.wav")[0] for n in ("mix", "part", "predicted")
    )
    assert sdr_db(part, predicted) == pytest.approx(runs["band/sound"].data.metrics["sdr_db"], abs=0.01)

    def predict(name, song):
        (output,) = runs[f"band/{name}"].outputs.model_outputs
        place = store.client.get_logged_model(output.model_id).artifact_location
        return mlflow.pyfunc.load_model(place).predict(song, params={"sample_rate": RATE})

    np.testing.assert_allclose(predict("sound", mix), predicted, atol=1e-5)
    assert set(predict("notes", tones(line(0)))[:, 2]) & {note.pitch for note in line(0)}


def test_the_thesiss_experiment_is_a_sweep_whose_runs_can_be_promoted(workspace):
    small = [
        "model.filters=[1,1,1,1,1]",
        "training.steps=1",
        "training.batch=1",
        "--workspace",
        workspace.root,
    ]
    result = ampfit("sweep", "experiment=castellon2022", *small)
    assert "3 finished, 1 failed" in result.out
    assert "It learns from the separated audio, which these songs lack" in result.errors
    assert result.out.partition("transcription of the separated part")[2].count("deep_salience_hears_") >= 4
    assert ampfit("promote", "deep_salience_hears_separated", "--workspace", workspace.root).status == 0
    assert "hears: separated" in plans_of(workspace)["band/deep_salience_hears_separated/train.yaml"]


def test_each_setting_outdates_only_what_it_decides(workspace):
    assert edit(workspace, "threads", "ingest: {sample_rate: 48000}\nloss: esr\nthreads") == set()
    assert edit(workspace, "8000}", "8000, separator: null}") == {"band/separate.yaml"}
    assert edit(workspace, "guitar}", "guitar, split: {seed: 1}}") == {"solo/split.yaml"}
    assert edit(workspace, "threads", f"{CAPTURE}threads") == {"survey.yaml"}
    before = plans_of(workspace)
    (workspace.root / "mixes/2.wav").unlink()
    assert [name for name, plan in plans_of(workspace).items() if plan != before[name]] == [
        "band/ingest.yaml"
    ]


def test_songs_that_are_away_are_held_as_they_were_read(workspace):
    before, data_hash = plans_of(workspace), load_data(workspace, "band").data_hash
    shutil.rmtree(workspace.root / "mixes")
    assert plans_of(workspace) == before
    assert "'band'" in remarks(workspace) and not ingest(workspace, "band")
    edit(workspace, "audio: mixes", "audio: mistyped")
    assert "mistyped" in ingest(workspace, "band")
    assert load_data(workspace, "band").data_hash == data_hash


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[model=shipped_separator]", "[model=lstm]", "Move it to `models`"),
        ("threads", f"{CAPTURE.replace('=lstm', '=mask')}threads", "Move it to `song_models`"),
        ("threads", f"{CAPTURE.replace('amp', 'Band')}threads", "would share its folders"),
        ("8000}", "8000, separator: models/band/tiny}", "is a transcriber, and cannot separate"),
        ("8000}", "8000, separator: models/band/sound}", "is made by the graph"),
        ("8000}", "8000, separator: demucks}", "names no model"),
        ("8000}", "8000, align: {latency_samples: 1}}", "data set 'band': unknown key 'align'"),
        ("datasets:\n  band:", f"{CAPTURE.replace('amp', 'band')}datasets:\n  b:", "'band' was a data set"),
        ("audio: mixes", "audio: .", "holds the workspace's own results"),
        ("audio: mixes", "audio: results/band", "is made by the graph"),
    ],
)
def test_a_mistake_is_refused_before_any_work(workspace, old, new, cause):
    with pytest.raises(ConfigError, match=cause):
        edit(workspace, old, new)


def test_no_command_writes_over_a_data_sets_files(trained):
    with pytest.raises(ConfigError, match="would be lost"):
        refuse_overwriting([trained.root / "midi/0.mid"], [])


def test_dvc_finds_nothing_to_do(workspace):
    assert stages_run(run("dvc", "repro", cwd=workspace.root).stdout) == {"configure", "summary"}


def test_the_example_of_songs_is_sound(tmp_path):
    assert ampfit("init", tmp_path, "--songs").status == 0
    assert (tmp_path / "params.yaml").read_bytes() == SONG_PARAMS.read_bytes()
    assert "composed/mask/train.yaml" in plans_of(Workspace.at(tmp_path))
