from dataclasses import replace

import numpy as np
import pytest
from support.training import WAVENET, plain_recipe, tiny_job

from ampfit.api import steps
from ampfit.config.project import CaptureSettings, Signals
from ampfit.models.model import flatten
from ampfit.models.wavenet import A2
from ampfit.training.fit import fit_model
from ampfit.training.starting_weights import starting_weights


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """A simulated amplifier that is not among those which made the weights."""
    signals, settings = Signals(source={"seconds": 5}, chain=["amplifier"]), CaptureSettings()
    capture = steps.ingest(signals, settings.ingest, tmp_path_factory.mktemp("home"))
    return steps.split(steps.align(capture, settings.align), settings.split).parts


def inverted(parts):
    return parts.for_training(lambda segment: replace(segment, wet=-segment.wet))


@pytest.mark.services
def test_a2_learns_sooner_from_them_at_either_polarity(parts):
    def error(parts, shipped):
        return fit_model(
            parts, A2, plain_recipe(steps=40, starting_weights=shipped), tiny_job()
        ).validation_esr

    assert error(parts, True) < 0.5 * error(parts, False)
    assert error(inverted(parts), True) < 0.5 * error(parts, False)


def test_only_a2_has_them_and_only_the_head_follows_the_polarity(parts):
    assert starting_weights(WAVENET.spec(), parts.train, parts.sample_rate) is None
    plain, turned = (starting_weights(A2.spec(), each.train, 48_000) for each in (parts, inverted(parts)))
    assert flatten(A2.spec(), plain).size == 12_145
    for name, weight in plain.items():
        np.testing.assert_array_equal(turned[name], -weight if "head" in name else weight)
