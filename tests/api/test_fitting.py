"""`ampfit.check`, `ampfit.fit` and `ampfit.export`, as a notebook calls them."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from support.commands import TINY_WAVENET

import ampfit
from ampfit.training.validation import validation_esr

RATE = 16_000
TINY = [*TINY_WAVENET, "training.steps=30"]
DRY = (
    0.1
    * np.random.default_rng(0).standard_normal(5 * RATE)
    * np.repeat(np.linspace(1, 0.1, 50) % 0.3 + 0.2, 1600)
)
DRY = DRY.astype(np.float32)


def pedal(gain=5):
    return np.r_[np.zeros(50), 0.5 * np.tanh(gain * DRY)].astype(np.float32)


class Stop(Exception):
    pass


@pytest.fixture(scope="module")
def fitted():
    return ampfit.fit(DRY, pedal(), RATE, overrides=[*TINY, "gear.make=Acme"])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("dry.wav", DRY, RATE, "FLOAT")
    soundfile.write("wet.wav", pedal(), RATE, "FLOAT")
    return tmp_path / "dry.wav", "wet.wav"


def test_check_finds_the_same_in_files_and_in_arrays(files):
    found = ampfit.check(*files)
    assert found.usable and 44 <= found.latency_samples <= 50
    assert ampfit.check(DRY, pedal(), RATE).latency_samples == found.latency_samples
    assert ampfit.check(*files, overrides=["align.latency_samples=7"]).latency_samples == 7


def test_check_takes_the_overrides_of_a_fit_from_any_iterable():
    typed = (each for each in [*TINY, "align.latency_samples=7"])
    assert ampfit.check(DRY, pedal(), RATE, overrides=typed).latency_samples == 7


def test_a_fault_is_a_finding_for_check_and_an_error_for_fit(files):
    for pair, code in [((DRY, 0 * DRY, RATE), "silent"), (("dry.wav", "gone.wav"), "unreadable")]:
        found = ampfit.check(*pair)
        assert not found.usable and found.findings[0].code == code
        with pytest.raises(ampfit.AmpfitError):
            ampfit.fit(*pair, overrides=TINY)


def test_fit_on_files_gives_the_same_model_and_leaves_no_trace(fitted, files, tmp_path, capfd):
    def state():
        hydra = GlobalHydra.instance().hydra, sorted(ConfigStore.instance().repo)
        return sorted(tmp_path.rglob("*")), dict(os.environ), os.getcwd(), hydra, np.random.get_state()[2]  # noqa: PTH109

    before, heard = state(), []
    again = ampfit.fit(*files, overrides=TINY, on_progress=heard.append)
    assert state() == before and tuple(capfd.readouterr()) == ("", "")
    assert all(np.array_equal(again.model.weights[name], w) for name, w in fitted.model.weights.items())
    done = [progress.done for progress in heard if progress.done is not None]
    assert done == sorted(done) and (done[0], done[-1]) == (0, 1)
    assert {progress.code for progress in heard} - {""} == {finding.code for finding in again.findings}


def test_the_metrics_are_those_of_the_model_on_the_test_part(fitted):
    (test,) = fitted.parts.test
    played = ampfit.play(fitted.model, np.r_[test.lead_in, test.dry])[len(test.lead_in) :]
    assert fitted.metrics["esr"] == pytest.approx(ampfit.esr(test.wet, played), rel=1e-4)
    assert fitted.metrics["training_steps"] == 30
    assert fitted.verdict.is_usable is False and fitted.verdict.steps


def test_export_and_save_write_files_that_play_like_the_model(fitted, tmp_path):
    (plain,), (noted,) = (
        ampfit.export(fitted.model, tmp_path / "a"),
        ampfit.export(fitted, tmp_path / "b", name="x"),
    )
    assert (plain, noted) == (tmp_path / "a/model.nam", tmp_path / "b/x.nam")
    metadata = json.loads(noted.read_text())["metadata"]
    assert metadata["gear_make"] == "Acme"
    assert metadata["training"]["validation_esr"] == pytest.approx(fitted.metrics["validation_esr"])
    for path in (plain, ampfit.save_model(fitted.model, tmp_path / "c")):
        assert (
            ampfit.esr(*(ampfit.play(model, DRY) for model in (fitted.model, ampfit.load_model(path)))) < 1e-9
        )
    with pytest.raises(ampfit.AmpfitError):
        ampfit.save_model(fitted.model, tmp_path / "a")


def test_a_fit_that_is_stopped_resumes_to_the_same_weights(fitted, tmp_path):
    def stop(progress):
        if progress.done:
            raise Stop

    with pytest.raises(Stop):
        ampfit.fit(DRY, pedal(), RATE, overrides=TINY, on_progress=stop, checkpoints=tmp_path)
    again = ampfit.fit(DRY, pedal(), RATE, overrides=TINY, checkpoints=tmp_path)
    assert all(np.array_equal(again.model.weights[name], w) for name, w in fitted.model.weights.items())


def test_a_table_of_arrays_gives_a_model_with_knobs():
    rows = [{"dry": DRY, "wet": pedal(gain), "gain": gain} for gain in (2, 5, 8)]
    assert ampfit.check(settings=rows, sample_rate=RATE).takes == 3
    (knob,) = ampfit.fit(
        settings=rows, sample_rate=RATE, overrides=[*TINY_WAVENET, "training.steps=2"]
    ).model.knobs
    assert (knob.name, knob.low, knob.high) == ("gain", 2, 8)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ampfit.fit(DRY, pedal()),
        lambda: ampfit.fit("dry.wav", pedal(), RATE),
        lambda: ampfit.fit(DRY),
        lambda: ampfit.fit(DRY, pedal(), RATE, overrides="model=lstm"),
        lambda: ampfit.fit(DRY, pedal(), RATE, overrides=["model=harmonic"]),
        lambda: ampfit.check(DRY, pedal(), RATE, settings=[]),
        lambda: ampfit.export("no such model", "out"),
    ],
)
def test_a_mistaken_call_raises_ampfits_error(call):
    with pytest.raises(ampfit.AmpfitError):
        call()


def test_the_library_loads_neither_the_workspace_nor_songs():
    script = "import ampfit, sys; ampfit.fit; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"ampfit.workspace", "ampfit.songs", "mlflow", "dvc", "torch"} & set(loaded.split())


@pytest.mark.services
def test_a_standard_reamp_states_the_esr_of_its_last_nine_seconds(tmp_path):
    random = np.random.default_rng(1)
    dry = random.standard_normal(181 * 8000) * np.repeat(random.uniform(0.01, 0.1, 1810), 800)
    dry = np.r_[dry, dry[: 9 * 8000]].astype(np.float32)
    wet = np.tanh(5 * dry)
    fitted = ampfit.fit(dry, wet, 8000, overrides=[*TINY, "align.latency_samples=0"])
    played = ampfit.play(fitted.model, dry)
    stated = json.loads(ampfit.export(fitted, tmp_path)[0].read_text())["metadata"]["training"]
    expected = ampfit.esr(wet[181 * 8000 :], played[181 * 8000 :])
    assert stated["validation_esr"] == pytest.approx(expected, rel=1e-4)
    assert stated["validation_esr"] == fitted.metrics["esr"] != fitted.metrics["validation_esr"]


def test_the_validation_figure_is_from_before_that_part_was_learnt(fitted, tmp_path):
    figure = fitted.metrics["validation_esr"]
    assert figure == pytest.approx(min(point.validation_error for point in fitted.curve), rel=0.05)
    assert validation_esr(fitted.model, fitted.parts) < figure
    nam = json.loads(ampfit.export(fitted, tmp_path)[0].read_text())
    assert nam["metadata"]["training"]["validation_esr"] == figure
