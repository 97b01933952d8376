"""The tone filter, fitted to the exact responses of simulated circuits."""

import numpy as np
import pytest
from support.recurrent import noise

from ampfit.config.knobs import Knob, middle, travel
from ampfit.models.engine import play
from ampfit.models.knobs.tone import ToneSpec
from ampfit.models.model import Model, load_model, save_model
from ampfit.training.knobs.tone_fit import CrossSpectrum, KnobRoles, fit_responses

RATE, HZ = 16_000, np.geomspace(40, 6000, 20)
BASS, TREBLE, VOLUME = KNOBS = tuple(Knob(name=n, low=0, high=10) for n in ("bass", "treble", "volume"))
CENTRE = middle(KNOBS)
ONE_AT_A_TIME = [CENTRE, *(CENTRE | {knob.name: value} for knob in KNOBS for value in (0, 2, 8, 10))]
FAR = [{"bass": bass, "treble": treble, "volume": 9} for bass in (1, 9) for treble in (1, 9)]


def branches(setting):
    """A low-pass and a high-pass, each through a potentiometer with a square-law taper."""
    s, (bass, treble) = 1j * HZ, ((setting[name] / 10) ** 2 for name in ("bass", "treble"))
    return 2 * bass / (1 + s / 200), 2 * treble * s / (s + 2000)


def summed(setting):
    return (0.3 + sum(branches(setting))) * 10 ** (setting["volume"] / 20)


def buffered(setting):
    low, high = branches(setting)
    return (0.3 + low) * (0.3 + high) * 10 ** (setting["volume"] / 20)


def fitted(circuit, settings):
    spec = ToneSpec(knobs=KNOBS, shaping=("bass", "treble"), hz=tuple(HZ))
    responses = [circuit(setting) for setting in settings]
    measured = [CrossSpectrum(np.ones(len(HZ)), np.abs(each) ** 2, each, HZ) for each in responses]
    travels = np.array([travel(KNOBS, setting) for setting in settings])
    weights, missed = fit_responses(spec, travels, measured, KnobRoles((), (BASS, TREBLE), (VOLUME,)))
    return Model(spec, {name: each.astype("f4") for name, each in weights.items()}, RATE), missed


def error(model, circuit, setting):
    """Of what is played, phase and all."""
    played = play(model.at(setting), np.eye(1, 4096, dtype="f4")[0])
    found = np.exp(-2j * np.pi * HZ[:, None] * np.arange(4096) / RATE) @ played
    wanted = circuit(setting) / circuit(CENTRE)
    return np.sum(np.abs(found - wanted) ** 2) / np.sum(np.abs(wanted) ** 2)


@pytest.fixture(scope="module")
def passive():
    return fitted(summed, ONE_AT_A_TIME)


def test_one_knob_at_a_time_gives_the_corners_of_a_passive_stack(passive):
    model, missed = passive
    assert missed < 1e-3
    assert max(error(model, summed, setting) for setting in FAR) < 0.01


def test_buffered_stages_need_settings_at_which_two_knobs_are_turned():
    both = [CENTRE | {"bass": bass, "treble": treble} for bass, treble in ((10, 10), (0, 3))]
    without, with_both = (
        max(error(fitted(buffered, settings)[0], buffered, setting) for setting in FAR)
        for settings in (ONE_AT_A_TIME, ONE_AT_A_TIME + both)
    )
    assert with_both < min(0.01, without / 3)


def test_it_is_flat_in_the_middle_and_survives_storage(passive, tmp_path):
    save_model(passive[0], tmp_path)
    model, dry = load_model(tmp_path), noise(3000)
    assert model.knobs == KNOBS
    assert play(model.at(CENTRE), dry) == pytest.approx(dry, abs=1e-4)
    assert np.array_equal(play(model.at(FAR[0]), dry), play(passive[0].at(FAR[0]), dry))
