import json
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from support.players import play_aidax, play_proteus
from support.random_models import DRY, chord, linear, recurrent, wavenet

from ampfit.config.export import ExportSettings, GearSettings
from ampfit.errors import FormatError
from ampfit.evaluation.metrics import esr
from ampfit.exporting import export_model
from ampfit.formats.base import ExportJob, Trial
from ampfit.formats.listing import listed_files
from ampfit.formats.load import load_any
from ampfit.formats.nam import FORMAT, nam_document
from ampfit.models.composite import combine
from ampfit.models.engine import play
from ampfit.models.linear import linear_model
from ampfit.models.model import Model
from ampfit.models.tcn import TcnSettings

SHORT = DRY[:400]


def export(model, folder, dry=DRY, **options):
    result = export_model(model, folder, title="test", dry=dry, **options)
    written = {file.file: file for file in result.files}
    assert {path.name for path in folder.iterdir()} == {*written, "export.json"}
    return written, {skipped.file: skipped.reason for skipped in result.skipped}


def convolved(signal, path):
    response, _ = soundfile.read(path)
    return np.convolve(signal, response)[: len(signal)]


@pytest.mark.parametrize("cell", ["lstm", "gru"])
@pytest.mark.parametrize(("hidden", "skip_gain"), [(8, 0.0), (13, 1.0), (3, 0.037), (41, 5.0)])
def test_aidax_files_play_the_same_in_an_independent_player(cell, hidden, skip_gain, tmp_path):
    model = recurrent(8000, cell=cell, hidden=hidden, skip_gain=skip_gain)
    export(model, tmp_path)
    assert esr(play(model, SHORT), play_aidax(tmp_path / "model.aidax", SHORT)) < 1e-9
    assert load_any(tmp_path / "model.aidax").sample_rate == 8000


@pytest.mark.parametrize("hidden", [7, 40])
def test_proteus_files_play_the_same_in_an_independent_player(hidden, tmp_path):
    model = recurrent(44100, hidden=hidden, skip_gain=1.0)
    export(model, tmp_path)
    assert esr(play(model, SHORT), play_proteus(tmp_path / "model-proteus.json", SHORT)) < 1e-9


@pytest.mark.parametrize(
    ("model", "file", "settings"),
    [
        (recurrent(skip_gain=1.0), "model.nam", "model.skip=false."),
        (recurrent(cell="gru", skip_gain=1.0), "model.nam", "model.cell=lstm model.skip=false."),
        (recurrent(hidden=81, skip_gain=1.0), "model.aidax", "model.hidden=80."),
        (recurrent(skip_gain=-0.5), "model.aidax", "model.skip=false."),
        (recurrent(skip_gain=1e-5), "model.aidax", "model.skip=false."),
        (recurrent(skip_gain=1.0), "model-proteus.json", "with ingest.sample_rate=44100."),
        (recurrent(44100, skip_gain=0.9), "model-proteus.json", "model.unity_skip=true."),
        (recurrent(44100, skip_gain=1.5), "model-proteus.json", "with no --knob, and turn Gain."),
        (recurrent(44100, hidden=41, skip_gain=1.0), "model-proteus.json", "with model.hidden=40."),
        (wavenet(), "model.aidax", "model=lstm_aidax."),
        (wavenet(), "model.wav", "model=linear."),
        (combine("parallel", wavenet(), linear(70)), "model.nam", "model=a2."),
        (combine("series", linear(70), wavenet(), linear(70)), "model.wav", "model=a2."),
        (combine("series", recurrent(hidden=81, cell="gru"), linear(70)), "model.wav", "holds the network."),
    ],
)
def test_a_format_that_cannot_hold_a_model_names_the_settings_that_would_fit(model, file, settings, tmp_path):
    assert export(model, tmp_path)[1][file].endswith(settings)


@pytest.mark.parametrize(
    "fields", [{"gated": True}, {"activation": "relu"}, {"mixer": 1}, {"kernels": (2, 3)}]
)
def test_only_plain_tanh_wavenets_get_the_old_version(fields):
    assert nam_document(wavenet())["version"] == "0.5.4"
    assert nam_document(wavenet(**fields))["version"] == "0.7.0"


def test_metadata_carries_the_gear_and_the_levels(tmp_path):
    gear = GearSettings(make="Señor", model=5150, type="amp", input_level_dbu=12.2, knobs='gain "7"')
    half = replace(linear(1), weights={"response": np.float32([0.5]), "bias": np.float32([0])})
    export(half, tmp_path, gear=gear, validation_esr=0.012)
    assert json.loads((tmp_path / "model.nam").read_text())["metadata"] == {
        "loudness": pytest.approx(-15 - 6.02, abs=0.01),
        "gain": pytest.approx(0, abs=1e-3),
        "name": "test",
        "gear_type": "amp",
        "gear_make": "Señor",
        "gear_model": "5150",
        "input_level_dbu": 12.2,
        "knobs": 'gain "7"',
        "training": {"validation_esr": 0.012},
    }


def test_the_same_model_gives_the_same_bytes(tmp_path):
    model = combine("series", recurrent(8000), linear(90, 8000, gain=3))
    first, second = tmp_path / "first", tmp_path / "second"
    assert export(model, first) == export(model, second)
    for path in first.iterdir():
        assert path.read_bytes() == (second / path.name).read_bytes()
        assert b"date" not in path.read_bytes()


def test_an_export_removes_what_the_last_one_left(tmp_path):
    export(linear(70), tmp_path)
    export_model(wavenet(), tmp_path, dry=DRY)
    assert {path.name for path in tmp_path.glob("*.*")} == {"model.nam", "export.json"}


def test_a_model_and_a_folder_are_enough_and_nothing_is_printed(tmp_path, capsys):
    assert export_model(wavenet(8000), str(tmp_path)).paths == [tmp_path / "model.nam"]
    assert capsys.readouterr() == ("", "")


def test_a_listing_that_names_each_file_twice_is_read(tmp_path):
    entry = {"file": "model.nam", "own_file": "amp.nam", "players": "NAM", "esr_vs_model": 0.0}
    listing = {"format": "ampfit-export", "format_version": 1, "files": [entry], "skipped": []}
    (tmp_path / "export.json").write_text(json.dumps(listing))
    for name in ("model.nam", "amp.nam"):
        (tmp_path / name).write_text("earlier")
    assert [file.file for file in listed_files(tmp_path)] == ["amp.nam"]
    export_model(wavenet(), tmp_path, name="amp", dry=DRY)
    assert {path.name for path in tmp_path.glob("*.nam")} == {"amp.nam"}
    assert (tmp_path / "earlier/1/model.nam").read_text() == "earlier"


@pytest.mark.parametrize("fault", ["weight", "rate"])
def test_a_file_that_plays_differently_is_not_written(fault, tmp_path):
    model = wavenet()
    document = nam_document(model)
    if fault == "weight":
        document["weights"][-1] *= 1.002
    else:
        document["sample_rate"] = 44100
    with pytest.raises(FormatError, match=r"model\.nam: not written"):
        ExportJob(tmp_path, "model", "test", DRY, load_any).write_json(FORMAT, document, [Trial(model)])


def test_the_trial_audio_is_never_silent(tmp_path):
    late = np.concatenate([np.zeros(80000, np.float32), DRY])
    for dry in (late, late[:50000], late[:0]):
        (cut, _) = export_model(
            linear(700, 8000), tmp_path, dry=dry, settings=ExportSettings(ir_taps=64)
        ).files
        assert cut.esr_vs_model > 0.01


def test_weights_that_are_not_finite_are_refused(tmp_path):
    with pytest.raises(FormatError, match="not finite"):
        export(linear(70, bias=np.nan), tmp_path)


@pytest.mark.parametrize(
    ("other", "cause"), [(wavenet(44100), "sample rate"), (recurrent(cell="gru"), "NAM has no GRU")]
)
def test_models_that_cannot_share_a_container_are_refused(other, cause, tmp_path):
    with pytest.raises(FormatError, match=cause):
        export_model([wavenet(), other], tmp_path, name="both", dry=DRY)


def filter_of(response):
    return linear_model(np.float32(response), 8000)


@pytest.mark.parametrize(
    ("lite", "esrs", "is_a_size"),
    [
        ([1, 0.2], None, True),
        ([0, 0, 1, 0.2], None, True),  # aligned by another trainer
        ([0.6, 0, 0, 0.4], [0.001, 0.2], True),  # weakly trained, and known to be
        ([0.6, 0, 0, 0.4], [0.001, 0.001], False),
        ([0.6, 0.12], None, False),
        ([-1, -0.2], None, False),
        ([0.2, -1, 1], [0.5, 0.5], False),
    ],
)
def test_sizes_may_differ_only_as_their_own_errors_explain(lite, esrs, is_a_size, tmp_path):
    models = [filter_of([1, 0.2, 0, 0, 0, 0.01]), filter_of(lite)]
    with nullcontext() if is_a_size else pytest.raises(FormatError):
        export_model(models, tmp_path, dry=DRY, validation_esr=esrs)
    assert (tmp_path / "model.nam").exists() == is_a_size


@pytest.mark.parametrize("name", ["a2-amp.nam", "a2-fuzz.nam"])
def test_the_sizes_of_a_published_container_are_packed_again(name, real_data, tmp_path):
    sizes = [load_any(real_data / "nam" / name, size) for size in (1, 0)]
    (path,) = export_model(sizes, tmp_path, validation_esr=[0, 0]).paths
    assert load_any(path, 0).weight_count == sizes[1].weight_count


@pytest.mark.parametrize(("gain", "subtype"), [(0.1, "PCM_24"), (5.0, "FLOAT"), (1e-6, "FLOAT")])
def test_an_impulse_response_keeps_the_models_level(gain, subtype, tmp_path):
    model = linear(1500, gain=gain)
    written, _ = export(model, tmp_path)
    assert written["model.wav"].exact
    assert soundfile.info(tmp_path / "model.wav").subtype == subtype
    assert esr(play(model, DRY), convolved(DRY, tmp_path / "model.wav")) < 1e-6


@pytest.mark.parametrize(("taps", "exact"), [(1024, False), (2048, True)])
def test_shortening_is_stated_with_its_cost(taps, exact, tmp_path):
    model = linear(1500)
    file = export(model, tmp_path, settings=ExportSettings(ir_taps=taps))[0]["model.wav"]
    cost = esr(play(model, DRY), convolved(DRY, tmp_path / "model.wav"))
    assert soundfile.info(tmp_path / "model.wav").frames == taps
    assert file.esr_vs_model == pytest.approx(cost, rel=0.01, abs=1e-9)
    assert file.exact == exact
    assert (f"{cost:.2g}" in file.note) != exact


@pytest.mark.parametrize(("trained", "wanted"), [(44100, 48000), (48000, 44100), (96000, 48000)])
def test_a_resampled_response_keeps_its_gain_and_timing(trained, wanted, tmp_path):
    model = linear(600, trained)  # loud from its very first tap, which is the hard case
    settings = ExportSettings(ir_sample_rate=wanted)
    file = export(model, tmp_path, chord(0.2, trained), settings=settings)[0]["model.wav"]
    response, rate = soundfile.read(tmp_path / "model.wav")

    def spectrum(taps, at):
        return np.exp(-2j * np.pi * np.outer(np.geomspace(50, 12000, 200), np.arange(len(taps))) / at) @ taps

    wanted_spectrum = spectrum(model.weights["response"], trained)
    assert rate == wanted
    assert np.linalg.norm(spectrum(response, rate) - wanted_spectrum) < 0.02 * np.linalg.norm(wanted_spectrum)
    assert f"resampled from {trained} to {wanted} Hz" in file.note


def test_a_lone_filters_offset_is_not_dropped_silently(tmp_path):
    written, _ = export(linear(70, bias=0.01), tmp_path)
    assert "constant offset" in written["model.wav"].note
    assert written["model.nam"].exact


def test_a_hybrid_carries_any_skip_gain_and_offset_in_its_two_files(tmp_path):
    model = combine("series", recurrent(44100, skip_gain=-0.3), linear(80, 44100, bias=0.003))
    written, _ = export(model, tmp_path)
    assert "play model.wav after the network" in written["model.aidax"].note
    dry = np.pad(SHORT, (80, 0))
    for player, file in ((play_aidax, "model.aidax"), (play_proteus, "model-proteus.json")):
        assert (
            esr(play(model, SHORT), convolved(player(tmp_path / file, dry), tmp_path / "model.wav")[80:])
            < 1e-6
        )
    assert written["model.wav"].esr_vs_model < 1e-6


def test_an_input_filter_exports_as_a_response_before_the_network(tmp_path):
    model = combine("series", linear(80), wavenet())
    written, _ = export(model, tmp_path)
    assert "play model.wav before the network" in written["model.nam"].note
    assert (
        esr(play(model, DRY), play(load_any(tmp_path / "model.nam"), convolved(DRY, tmp_path / "model.wav")))
        < 1e-6
    )


@pytest.mark.parametrize("place", ["alone", "before a filter", "after a filter"])
def test_a_family_that_no_format_knows_is_skipped_by_each_with_a_true_reason(place, tmp_path):
    spec = TcnSettings(blocks=2, channels=2, kernel=3).spec()
    tcn = Model(spec, {name: np.full(shape, 0.1, np.float32) for name, shape in spec.shapes().items()}, 48000)
    members = [tcn, linear(64)][:: 1 if place == "before a filter" else -1]
    written, reasons = export(tcn if place == "alone" else combine("series", *members), tmp_path)
    assert not written
    assert list(reasons) == ["model.nam", "model.aidax", "model-proteus.json", "model.wav"]
    response = "only a linear filter" if place == "alone" else "no format holds the network"
    causes = ["is of the family tcn", "only an LSTM or a GRU", "only an LSTM.", response]
    assert all(cause in reason for cause, reason in zip(causes, reasons.values(), strict=True))
