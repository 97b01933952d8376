"""The presets for a pickup and a microphone, and what they reach on real recordings."""

from pathlib import Path

import pytest
from support.training import tiny_job

from ampfit.api.composition import Composer, Config
from ampfit.audio.parts import joined_wet
from ampfit.capture.align.alignment import align
from ampfit.capture.ingest import ingest
from ampfit.capture.split import cut_parts, plan_split
from ampfit.config.training import Recipe
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.spectra import long_term_spectra
from ampfit.models.engine import play_part
from ampfit.training.fit import fit_model


def compose(*overrides):
    return Composer(Config, Path(__file__).parents[2] / "conf").compose(overrides, "test")


def test_a_hybrid_takes_any_networks_preset():
    assert compose("model=hybrid").model.network == compose("model=a2").model
    assert compose("model=hybrid", "model@model.network=gru").model.network == compose("model=gru").model
    assert compose("model=hybrid_pickup").model.network.layers == 14


def test_the_published_blend_holds_the_published_network():
    assert compose("model=voltolini_blend").model.main == compose("experiment=voltolini2022").model


@pytest.mark.services
def test_the_filter_beats_a_plain_one_and_restoring_mends_its_tone_on_unheard_playing(real_data):
    config = compose("experiment=pickup")
    capture = align(ingest("*-input.wav", "*-target.wav", real_data / "pickup", config.ingest), config.align)
    parts = cut_parts(capture, plan_split(capture, config.split))
    wet, scores = joined_wet(parts.test), {}
    for name in ("linear", "linear_restored"):
        model = fit_model(parts, compose(f"model={name}").model, Recipe(), tiny_job()).model
        predicted = play_part(model, parts.test, parts.sample_rate)
        bands = long_term_spectra(wet, predicted, parts.sample_rate).third_octave_difference_db()
        scores[name] = esr(wet, predicted), sum(map(abs, bands.values())) / len(bands)
    assert scores["linear"][0] < 0.19
    assert scores["linear_restored"][1] < 1.2 < 3 < scores["linear"][1]
