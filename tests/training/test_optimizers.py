import math

import numpy as np
import pytest
import torch

from ampfit.models.recurrent import RecurrentSettings, RecurrentSpec
from ampfit.models.wavenet import WaveNetSettings
from ampfit.training.optimizers import Adam, Soap, weight_stacks


def test_adam_matches_pytorch():
    generator, ours = np.random.default_rng(0), Adam(20, (0.9, 0.999))
    weights, tensor = np.zeros(20, np.float32), torch.zeros(20, requires_grad=True)
    theirs = torch.optim.Adam([tensor], lr=0.01, foreach=False)
    for count in range(1, 30):
        gradient = generator.standard_normal(20, np.float32)
        weights -= 0.01 * ours.direction(gradient, count)
        tensor.grad = torch.tensor(gradient)
        theirs.step()
    np.testing.assert_allclose(weights, tensor.detach().numpy(), atol=1e-6)


def test_soap_solves_an_ill_conditioned_regression_far_sooner_than_adam():
    generator = np.random.default_rng(0)
    inputs = np.linalg.qr(generator.standard_normal((12, 12)))[0] * np.geomspace(1, 0.003, 12)
    solution = generator.standard_normal((4, 12))

    def distance(optimizer):
        weights = np.zeros((4, 12), np.float32)
        for count in range(1, 401):
            gradient = (weights - solution) @ inputs @ inputs.T
            direction = optimizer.direction(gradient.astype(np.float32).ravel(), count)
            weights -= 0.1 * (1 - count / 400) * direction.reshape(4, 12)
        return np.linalg.norm(weights - solution)

    betas = (0.9, 0.99)
    assert distance(Soap([np.arange(48).reshape(1, 4, 12)], betas)) < distance(Adam(48, betas)) / 5


@pytest.mark.parametrize(
    "spec",
    [
        WaveNetSettings(second={"channels": 3}).spec(),
        WaveNetSettings(layers=2, channels=20, kernel=30).spec(),
        RecurrentSettings(cell="gru", hidden=1).spec(),
        RecurrentSpec(cell="lstm", hidden=3, layers=2, initial_state=True),
    ],
)
def test_every_weight_is_in_exactly_one_matrix(spec):
    count = sum(math.prod(shape) for shape in spec.shapes().values())
    assert np.array_equal(
        np.sort(np.concatenate(weight_stacks(spec.matrices()), axis=None)), np.arange(count)
    )
