"""A file from elsewhere, against a capture that it made itself."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly
from support.knobs import GAIN
from support.random_models import linear, recurrent, wavenet, with_knobs
from support.recurrent import noise
from support.training import RATE, WAVENET, tiny_job, tiny_recipe

from ampfit.audio.files import read_mono, write_audio
from ampfit.audio.parts import Parts, Segment, joined_wet
from ampfit.dsp.resampling import resample
from ampfit.evaluation.evaluate import evaluate
from ampfit.evaluation.matching import as_teacher, matched
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.ranking import Row, rank
from ampfit.exporting import export_model
from ampfit.formats.nam import nam_document
from ampfit.models.distilled import DistilledSettings
from ampfit.models.engine import play, play_part, play_rows
from ampfit.models.families import ImportedSettings
from ampfit.models.model import load_model, save_model
from ampfit.playback.player import Patch
from ampfit.playback.render import render_file
from ampfit.report.verdict import notes, verdict
from ampfit.training.fit import fit_model

AMP = wavenet(RATE)
DRY = resample(0.2 * noise(2 * RATE, seed=3), 1, 3)  # smooth, so that any resampler agrees on it


def capture(model=AMP, late=0.0, gain=1.0, rate=RATE, setting=None):
    """Against its wet audio, `model` is `late` samples late. That is a multiple of a quarter."""
    wet = play(model.at(setting), DRY, rate)
    wet = gain * np.roll(resample_poly(wet - wet[0], 4, 1, window=("kaiser", 9)), round(-4 * late))[::4]
    wet = (wet + gain * play(model.at(setting), DRY, rate)[0]).astype(np.float32)
    spans = (slice(1000, 30_000), slice(31_000, 38_000), slice(39_000, 47_000))
    parts = (
        (Segment("take", DRY[s], wet[s], DRY[s.start - 1000 : s.start], setting=setting or {}),)
        for s in spans
    )
    return Parts(rate, *parts, knobs=model.knobs)


def error(model, parts):
    return esr(joined_wet(parts.test), play_part(model, parts.test, parts.sample_rate))


@pytest.mark.parametrize("late", [0, -4, 7, -300, -2.25, 0.5])
@pytest.mark.parametrize(
    ("model", "rate"), [(AMP, RATE), (recurrent(RATE), RATE), (linear(40, RATE), RATE), (AMP, 7350)]
)
def test_the_delay_is_found_on_the_training_part_and_played(model, rate, late):
    parts = capture(model, late, rate=rate)
    found = matched(model, replace(parts, validation=(), test=()))
    assert found.match.delay_samples(rate) == pytest.approx(late, abs=0.02 * (late != round(late)))
    assert error(found, parts) < 5e-4


def test_a_model_with_knobs_is_matched_at_each_takes_setting():
    model = with_knobs(AMP, GAIN)
    parts = capture(model, -5, setting={"gain": 8.0})
    assert error(matched(model, parts), parts) < 1e-5


def test_an_unrelated_or_silent_model_gets_no_delay():
    parts = capture()
    unrelated = replace(parts, train=(replace(parts.train[0], wet=noise(29_000, seed=8)),))
    assert (matched(AMP, unrelated).match.delay_seconds, matched(AMP, unrelated).match.gain) == (0, 1)
    assert matched(linear(8, RATE, gain=0), parts).match is None


def test_level_and_polarity_count_in_the_esr_and_are_stated():
    model = linear(40, RATE)
    parts = capture(model, -4, gain=-2)
    metrics = evaluate(matched(model, parts), parts).metrics
    assert metrics["esr"] == pytest.approx(2.25, rel=1e-3) and metrics["matched_esr"] < 1e-5
    stated = [metrics[f"match_{name}"] for name in ("delay_samples", "level_db", "gain")]
    assert stated == pytest.approx([-4, -6.02, -2], abs=0.01)
    (ranking,) = rank([Row("amp", "theirs", "", metrics)])
    assert verdict(ranking).is_usable and "6.0 dB" in " ".join(notes(ranking))


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1, 0.05), (-2, 0.05)])
def test_a_constant_offset_is_stated_and_does_not_count(gain, offset):
    model = linear(40, RATE)
    parts = capture(model, -4, gain)
    model = replace(model, weights={**model.weights, "bias": model.weights["bias"] + np.float32(offset)})
    metrics = evaluate(matched(model, parts), parts).metrics
    assert metrics["match_offset"] == pytest.approx(offset, rel=1e-2)
    assert max(metrics["matched_esr"], metrics["matched_validation_esr"]) < 1e-5


@pytest.mark.parametrize("late", [-6.5, 200])
def test_a_stored_model_keeps_its_timing_wherever_it_is_played(late, tmp_path):
    save_model(matched(AMP, capture(late=late)), tmp_path / "model")
    model, dry = load_model(tmp_path / "model"), DRY[:3000]
    assert model.match.delay_samples(RATE) == pytest.approx(late, abs=0.02)
    write_audio(tmp_path / "in.wav", dry, RATE)
    render_file(Patch(model), tmp_path / "in.wav", tmp_path / "out.wav")
    np.testing.assert_allclose(read_mono(tmp_path / "out.wav")[0], play(model, dry), atol=1e-5)
    np.testing.assert_allclose(play_rows(model, dry[None], RATE, [{}])[0], play(model, dry), atol=1e-5)
    assert export_model(model, tmp_path / "out", dry=dry).files[0].exact


@pytest.fixture
def job(tmp_path):
    (tmp_path / "theirs.nam").write_text(json.dumps(nam_document(AMP)))
    return tiny_job(home=tmp_path)


def test_an_imported_file_is_scored_in_time(job):
    parts = capture(late=-4)
    imported = fit_model(parts, ImportedSettings(path="theirs.nam"), tiny_recipe(), job).model
    assert error(imported, parts) < 1e-5 < 0.1 < error(AMP, parts)


@pytest.mark.parametrize("late", [-4, 2.5])
def test_a_warm_start_begins_in_time_and_at_the_captures_level(late, job):
    parts = capture(late=late, gain=-0.5)
    trained = fit_model(parts, WAVENET, tiny_recipe(steps=2, warm_start="theirs.nam"), job)
    assert max(trained.validation_esr, error(trained.model, parts)) < 1e-3


def test_a_file_teaches_in_time_and_at_the_captures_level(job):
    parts = capture(late=-4, gain=-0.5)
    settings = DistilledSettings(student=WAVENET, teacher=ImportedSettings(path="theirs.nam"))
    assert fit_model(parts, settings, tiny_recipe(steps=10), job).used["teaching.validation_esr"] < 1e-3
    assert error(as_teacher(matched(AMP, parts)), parts) < 1e-5
