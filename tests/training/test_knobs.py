"""Learning the knobs of a small simulated pedal."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support.training import LSTM, RATE, WAVENET, overdriven, tiny_job, tiny_parts, tiny_recipe

from ampfit.audio.parts import Parts, Segment
from ampfit.capture.knobs.record.plan import plan_settings
from ampfit.config.knobs import Knob, middle
from ampfit.errors import ConfigError, TrainingError
from ampfit.evaluation.metrics import esr
from ampfit.models.cascade import CascadeSettings
from ampfit.models.composite import GreyboxSettings, HybridSettings
from ampfit.models.engine import play
from ampfit.models.linear import LinearSettings
from ampfit.models.model import load_model, save_model
from ampfit.training.fit import fit_model

pytestmark = pytest.mark.xdist_group("knob_training")

KNOBS = tuple(Knob(name=name, low=0, high=10) for name in ("gain", "tone", "volume"))
CENTRE = middle(KNOBS)
RECORDED = plan_settings(KNOBS, 12)
UNSEEN = [{"gain": 9, "tone": 1, "volume": 8}, {"gain": 1, "tone": 9, "volume": 2}]
DRY = overdriven(4 * RATE, 50)[0]


def pedal(dry, setting):
    """Its volume spans 40 dB."""
    pole = 0.8 - 0.07 * setting["tone"]
    clipped = np.tanh(2 * 10 ** (setting["gain"] / 10) * dry)
    return (0.01 * 10 ** (setting["volume"] / 5) * lfilter([1 - pole], [1, -pole], clipped)).astype("f4")


def knob_parts(settings=RECORDED):
    def part(samples, seed):
        dry = overdriven(samples, seed)[0]
        return tuple(
            Segment(f"take{n}", dry, pedal(dry, setting), setting=setting, repeats=len(settings))
            for n, setting in enumerate(settings)
        )

    return Parts(RATE, part(2 * RATE, 1), part(RATE // 2, 2), (), KNOBS)


def error_at(model, setting):
    return esr(pedal(DRY, setting), play(model.at(setting), DRY))


@pytest.fixture(scope="module")
def hybrid():
    return fit_model(knob_parts(), HybridSettings(network=WAVENET), tiny_recipe(steps=800), tiny_job())


@pytest.mark.services
def test_each_knob_goes_where_it_belongs_though_some_takes_are_very_quiet(hybrid):
    assert (hybrid.used["knobs.to_network"], hybrid.used["knobs.to_filter"]) == ("gain", "tone, volume")
    assert hybrid.model.knobs == KNOBS


@pytest.mark.services
def test_a_stored_hybrid_plays_settings_that_it_never_heard(hybrid, tmp_path):
    save_model(hybrid.model, tmp_path)
    assert max(error_at(load_model(tmp_path), setting) for setting in UNSEEN) < 0.02


@pytest.mark.services
def test_a_grey_box_learns_them_too():
    settings = GreyboxSettings(network=CascadeSettings(stages=2))
    model = fit_model(knob_parts(), settings, tiny_recipe(steps=400), tiny_job()).model
    assert [member.spec.kind for member in model.members()] == ["knob_network", "tone_filter"]
    assert max(error_at(model, setting) for setting in UNSEEN) < 0.05


@pytest.mark.parametrize("backend", ["fused", pytest.param("torch", marks=pytest.mark.services)])
@pytest.mark.parametrize("settings", [WAVENET, LSTM], ids=["wavenet", "lstm"])
def test_a_network_with_knob_inputs_tells_the_settings_apart(settings, backend):
    quiet, loud = (CENTRE | {"volume": value} for value in (4, 6.5))
    recipe = tiny_recipe(steps=400, warm_up_samples=256)  # after a short one, the state may drift unseen
    model = fit_model(knob_parts([quiet, loud]), settings, recipe, tiny_job(backend)).model
    assert max(error_at(model, quiet), error_at(model, loud)) < 0.15  # one gain for both would leave 0.27


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (LinearSettings(), "Use model=hybrid"),
        (HybridSettings(taps=64), "the knobs decide its filter"),
        (HybridSettings(restore_spectrum=True), "the knobs decide its filter"),
        (HybridSettings(order="filter_first"), "the knobs decide its filter"),
    ],
)
def test_a_model_that_cannot_learn_knobs_says_so(settings, said):
    with pytest.raises(ConfigError, match=said):
        fit_model(knob_parts(), settings, tiny_recipe(steps=1), tiny_job())


def test_a_warm_start_may_gain_knobs_but_not_lose_them():
    plain = fit_model(tiny_parts(), WAVENET, tiny_recipe(steps=2), tiny_job()).model
    turning = fit_model(knob_parts(), WAVENET, tiny_recipe(steps=2), tiny_job(warm_start=plain)).model
    assert turning.knobs == KNOBS
    with pytest.raises(TrainingError, match="has other knobs"):
        fit_model(tiny_parts(), WAVENET, tiny_recipe(steps=2), tiny_job(warm_start=turning))
