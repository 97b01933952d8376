"""There is one default recipe, and the presets in conf/ say what they change."""

from functools import cache
from pathlib import Path

import pytest
from omegaconf import OmegaConf
from support.training import standard_loss

from ampfit.api.composition import Composer, Config
from ampfit.config.training import LossSettings, Recipe, TrainingSettings

CONF = Path(__file__).parents[2] / "conf"
TERMS = LossSettings.model_fields.keys() - {"weighting", "pre_emphasis"}


@cache
def recipe(*overrides):
    config = Composer(Config, CONF).compose(overrides, "test")
    return Recipe(loss=config.loss, optimizer=config.optimizer, training=config.training)


def test_the_settings_defaults_are_the_default_recipe():
    assert recipe() == recipe("experiment=taught") == Recipe()
    assert Recipe().training.teachers == 3 and Recipe().loss.has_probes


def test_an_override_changes_its_own_key_and_nothing_else():
    changed = recipe("loss.dc=1", "optimizer=soap", "training.warm_start=old.nam")
    assert changed == Recipe(loss=LossSettings(dc=1), training=TrainingSettings(warm_start="old.nam"))
    assert recipe("loss=standard") == Recipe(loss=standard_loss())


@pytest.mark.parametrize("preset", sorted(CONF.glob("loss/*.yaml")), ids=lambda path: path.stem)
def test_a_loss_preset_states_every_term(preset):
    assert set(OmegaConf.load(preset)) >= TERMS


@pytest.mark.parametrize(
    ("experiment", "terms"),
    [("calahorrano2023", {"weighted_esr"}), ("voltolini2022", {"weighted_esr"}), ("pickup", {"esr", "stft"})],
)
def test_an_experiment_takes_no_teachers_or_terms_from_the_default(experiment, terms):
    own = recipe(f"experiment={experiment}")
    assert ({term for term in TERMS if getattr(own.loss, term)}, own.training.teachers) == (terms, 0)
