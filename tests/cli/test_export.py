import json
from dataclasses import replace
from pathlib import Path

import pytest
import soundfile
from support.in_process import ampfit
from support.random_models import linear, recurrent, wavenet

from ampfit.formats.base import widened
from ampfit.formats.listing import listed_files
from ampfit.formats.load import load_any
from ampfit.models.composite import combine
from ampfit.models.container import ContainerSpec
from ampfit.models.model import save_model


def larger(lstm):
    """The same sound from more weights."""
    return replace(
        lstm, spec=lstm.spec.model_copy(update={"hidden": 9}), weights=widened(lstm.spec, lstm.weights, 9)
    )


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_model(linear(3000, 44100), tmp_path / "body")
    save_model(recurrent(), tmp_path / "lite")
    save_model(larger(recurrent()), tmp_path / "full")
    save_model(combine("parallel", wavenet(), linear(9)), tmp_path / "blend")


def test_an_impulse_response_for_a_pedal():
    done = ampfit("export", "body", "out", "--ir-taps", 1024, "--ir-sample-rate", 48000)
    info = soundfile.info("out/body.wav")
    assert (done.status, info.frames, info.samplerate, info.channels) == (0, 1024, 48000, 1)
    response = listed_files(Path("out"))[0]
    assert not response.exact and f"{response.esr_vs_model:.2g}" in done.out


def test_only_a_players_file_is_told_how_to_get_recordings_to_train_on():
    assert "ampfit render" not in ampfit("export", "full", "out").out
    assert "ampfit render" in ampfit("export", "out/full.nam", "again").out


def test_two_models_are_packed_as_one_container(tmp_path):
    assert ampfit("export", "full", "lite", "out", "--name", "Crunch").status == 0
    document = json.loads((tmp_path / "out" / "Crunch.nam").read_text())
    sizes = [entry["model"]["config"]["hidden_size"] for entry in document["config"]["submodels"]]
    assert (sizes, document["metadata"]["name"]) == ([5, 9], "Crunch")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["full", "lite"], "must be a folder"),
        (["full", "amp.nam"], "must be a folder"),
        (["body", "out", "--ir-sample-rate", 1234], "44100"),
        (["blend", "out"], "no player's format"),
    ],
)
def test_mistakes_are_named(arguments, cause):
    done = ampfit("export", *arguments)
    assert done.status == 2
    assert cause in done.errors


def test_two_amplifiers_are_not_packed_as_two_sizes(real_data):
    amplifiers = (real_data / "nam/volum" / name for name in ("sebago.nam", "marshall-2204.nam"))
    assert ampfit("export", *amplifiers, "out").status == 2 and not Path("out").exists()


def test_only_ampfits_own_exports_are_replaced(tmp_path):
    assert ampfit("export", "full", "out").status == ampfit("export", "lite", "out").status == 0
    assert ampfit("export", "out/lite.nam", "out").status == 2
    (tmp_path / "out" / "body.wav").write_text("somebody's cabinet")
    assert ampfit("export", "body", "out").status == 2
    assert (tmp_path / "out" / "body.wav").read_text() == "somebody's cabinet"


def exported(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.*") if path.name != "export.json"}


def test_the_same_export_again_leaves_no_copy(tmp_path):
    assert ampfit("export", "full", "out").status == ampfit("export", "full", "out").status == 0
    assert not (tmp_path / "out" / "earlier").exists()


def test_an_edited_export_and_another_models_are_kept(tmp_path):
    out = tmp_path / "out"
    ampfit("export", "full", "out")
    (out / "full.nam").write_text((out / "full.nam").read_text().replace("full", "My Plexi"))
    edited = exported(out)
    assert str(Path("out/earlier/1")) in ampfit("export", "full", "out").out
    fresh = exported(out)
    assert str(Path("out/earlier/2")) in ampfit("export", "body", "out").out
    assert (exported(out / "earlier/1"), exported(out / "earlier/2")) == (edited, fresh)
    assert edited != fresh and "body.wav" in exported(out)


def test_a_refused_export_keeps_the_earlier_one(tmp_path):
    ampfit("export", "full", "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert ampfit("export", "blend", "out").status == 2
    assert before == {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}


def relabelled(folder, **metadata):
    ampfit("export", "lite", folder)
    path = folder / "lite.nam"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"metadata": metadata}))
    return path


def test_a_file_keeps_its_author_and_calibration(tmp_path):
    kept = {"name": "Plexi", "modeled_by": "A", "input_level_dbu": 12.5, "training": {"validation_esr": 0.01}}
    assert ampfit("export", relabelled(tmp_path / "a", **kept, gear_type=[7]), "out").status == 0
    metadata = json.loads((tmp_path / "out" / "Plexi.nam").read_text())["metadata"]
    assert kept.items() <= metadata.items() and "gear_type" not in metadata


def test_what_is_left_out_is_named(tmp_path):
    done = ampfit("export", relabelled(tmp_path / "a", input_level_dbu=12.5), "full", "both", "--ir-taps", 64)
    assert "different gear" in done.errors and "changed nothing" in done.errors
    assert "input_level_dbu" not in (tmp_path / "both" / "lite.nam").read_text()
    assert "holds 2 sizes" in ampfit("export", "both/lite.nam", "out").errors
    done = ampfit("export", relabelled(tmp_path / "b", impulse_response="after"), "out")
    assert done.status == 2 and "only a part" in done.errors


def test_each_format_has_one_file_with_a_readable_name(tmp_path):
    out = tmp_path / "out"
    assert str(Path("out/My_Plexi.nam")) in ampfit("export", "full", "out", "--name", "../My Plexi!").out
    ampfit("export", "lite", "out")
    assert set(exported(out)) == {"lite.nam", "lite.aidax"}
    assert "My_Plexi.nam" in exported(out / "earlier/1")


@pytest.mark.parametrize("name", ["theirs", "Model", "export"])
def test_a_name_of_its_own_takes_no_other_files_place(name, tmp_path):
    save_model(recurrent(44100, skip_gain=1.0), tmp_path / "lstm")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/theirs.json").write_text("theirs")
    for _ in range(2):
        assert ampfit("export", "lstm", "out", "--name", name).status == (2 if name == "theirs" else 0)
    assert (tmp_path / "out/theirs.json").read_text() == "theirs"
    assert (tmp_path / f"out/{name}-proteus.json").exists() == (name != "theirs")


def test_an_edited_listing_removes_nothing_outside_its_folder(tmp_path):
    ampfit("export", "full", "out")
    (tmp_path / "mine.nam").touch()
    listing = tmp_path / "out/export.json"
    listing.write_text(listing.read_text().replace("full.nam", "../mine.nam"))
    assert ampfit("export", "lite", "out").status == 0
    assert (tmp_path / "mine.nam").exists()


def test_both_files_of_a_hybrid_are_named_alike(tmp_path):
    save_model(combine("series", wavenet(), linear(70)), tmp_path / "rig")
    assert "play rig.wav after the network" in ampfit("export", "rig", "out").out


@pytest.mark.parametrize(
    ("model", "said", "unsaid"),
    [
        (wavenet(), ["host at 48000 Hz", "tone3000.com"], ["ingest.sample_rate=48000"]),
        (wavenet(44100), ["host at 44100 Hz", "ingest.sample_rate=48000"], []),
        (recurrent(44100, hidden=16, skip_gain=1.0),
         ["AIDA-X will not resample", "ANTIALIASING", "cabinet off, Gain at 0.4"], ["small pedal"]),
        (recurrent(hidden=17, skip_gain=1.0), ["20 units: train with model=lstm_aidax_small"], []),
        (linear(70, 44100), ["at 44100 Hz. For a pedal that wants another rate"], []),
    ],
)  # fmt: skip
def test_each_file_is_announced_with_what_it_needs(model, said, unsaid, tmp_path):
    save_model(model, tmp_path / "one")
    lines = ampfit("export", "one", "out").out
    assert [words for words in (*said, *unsaid) if words in lines] == said


def test_a_trained_container_is_exported_whole_and_played_by_size(tmp_path):
    full, lite = wavenet(channels=4), wavenet(channels=2)
    spec = ContainerSpec(members=(full.spec, lite.spec))
    save_model(replace(combine("parallel", full, lite), spec=spec), tmp_path / "both")
    assert ampfit("export", "both", "out").status == 0
    for path in (tmp_path / "both", tmp_path / "out/both.nam"):
        assert [load_any(path, size).spec.arrays[0].channels for size in (0, 0.49, 0.5, 1)] == [2, 2, 4, 4]
