import numpy as np
import pytest
import torch
from support.band import band
from support.bass_lines import LINE, RATE, bass, written_song

from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe, TrainingSettings
from ampfit.dsp.pitch import STEP_SECONDS, track_pitch
from ampfit.errors import TrainingError
from ampfit.songs.inference import beats
from ampfit.songs.inference.transcription import transcribe
from ampfit.songs.model import load_song_model, save_song_model, shipped_model
from ampfit.songs.settings import DeepSalienceSettings, HarmonicSettings, MaskSettings
from ampfit.songs.song import write_song
from ampfit.songs.training.batches import Windows
from ampfit.songs.training.fit import fit_beats, fit_song_model
from ampfit.training.job import Job

TINY = {"channels": 6, "context_channels": 6, "dilations": (1,), "augment": False}


@pytest.fixture(scope="module")
def song(tmp_path_factory):
    return written_song(tmp_path_factory.mktemp("song"))


def fit(song, settings, checkpoints=None, precision=torch.float32, **training):
    recipe = Recipe(training=TrainingSettings(**{"steps": 20, "batch": 1, "window_seconds": 0.5} | training))
    return fit_song_model(
        [song],
        [song],
        settings,
        recipe,
        Job(Runtime(device="cpu", threads=1), checkpoints),
        precision=precision,
    )


def test_the_labels_of_a_remixed_window_follow_its_speed(song):
    windows, random, errors = (
        Windows([song], "mix", True, True, 8000, 16_000, 0),
        np.random.default_rng(0),
        [],
    )
    for window in (windows.draw(random) for _ in range(6)):
        tracked = 69 + 12 * np.log2(track_pitch(window.part[0], 8000) / 440)
        for note in window.notes:
            if note.start_seconds > 0 and note.end_seconds < 2 and note.pitch > 28:
                errors.append(tracked[round((note.start_seconds + 0.15) / STEP_SECONDS)] - note.pitch)
    assert len(errors) > 10 and np.abs(errors).max() < 0.2


@pytest.mark.parametrize(
    "settings",
    [
        HarmonicSettings(instrument="guitar", **TINY),
        DeepSalienceSettings(filters=(2, 2, 2, 2, 1), augment=False),
        MaskSettings(guide=HarmonicSettings(**TINY), **TINY),
        MaskSettings(
            guide=HarmonicSettings(stereo=True, presence=True, **TINY),
            attack_channels=4,
            low_channels=4,
            **TINY,
        ),
    ],
    ids=lambda settings: settings.family,
)
def test_each_family_learns_and_its_stored_model_transcribes(song, settings, tmp_path):
    trained = fit(song, settings)
    assert trained.validation_error < trained.curve[0].validation_error
    save_song_model(trained.model, tmp_path)
    assert transcribe(load_song_model(tmp_path), [bass()[:RATE]], RATE).seconds == 1


def test_training_in_bfloat16_learns_as_much_and_stores_float32(song):
    settings = MaskSettings(guide=HarmonicSettings(**TINY), **TINY)
    full, half = (fit(song, settings, precision=each, steps=6) for each in (torch.float32, torch.bfloat16))
    assert full.validation_error != half.validation_error == pytest.approx(full.validation_error, rel=0.1)
    assert {weight.dtype for weight in half.model.weights.values()} == {np.dtype(np.float32)}


def test_a_run_repeats_itself_and_a_finished_one_is_not_trained_again(song, tmp_path):
    settings = HarmonicSettings(**TINY | {"augment": True})
    first, resumed, fresh = (fit(song, settings, folder, steps=4) for folder in (tmp_path, tmp_path, None))
    assert resumed.seconds == first.seconds != fresh.seconds
    np.testing.assert_equal(fresh.model.weights, first.model.weights)


def test_a_warm_start_begins_at_the_shipped_weights_takes_their_size_and_must_fit(song):
    guide = shipped_model().transcriber
    tuned = fit(song, HarmonicSettings(), steps=1, warm_start="shipped")
    assert tuned.model.settings == guide.settings and tuned.used["model.channels"] == guide.settings.channels
    np.testing.assert_allclose(tuned.model.weights["down.weight"], guide.weights["down.weight"], atol=0.2)
    with pytest.raises(TrainingError, match=r"training\.warm_start"):
        fit(song, HarmonicSettings(**TINY), warm_start="shipped")


def test_a_song_that_lacks_a_stem_is_named(tmp_path):
    solo = write_song(tmp_path, "solo", RATE, LINE, {"part": bass()})
    with pytest.raises(TrainingError, match=r"solo.*mix"):
        fit(solo, HarmonicSettings(**TINY))


def test_a_separator_warm_starts_with_its_guide(song):
    assert fit(song, MaskSettings(), steps=1, warm_start="shipped").model.settings == shipped_model().settings


def test_the_beats_network_learns(tmp_path):
    times = 0.2 + np.arange(9) / 2
    drums, line, notes = band(times)
    labels = [(seconds, index % 4) for index, seconds in enumerate(times.tolist())]
    song = write_song(tmp_path, "rock", RATE, notes, {"part": line, "drums": drums}, labels)
    recipe, curve = Recipe(training=TrainingSettings(steps=12, batch=1, window_seconds=3)), []
    weights = fit_beats([song], [song], recipe, Job(Runtime(device="cpu", threads=1), on_point=curve.append))
    assert {name: weight.shape for name, weight in weights.items()} == beats.shapes()
    assert curve[-1].validation_error < curve[0].validation_error
