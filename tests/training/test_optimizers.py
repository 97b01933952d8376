import math

import numpy as np
import pytest
import torch

from ampfit.models.recurrent import RecurrentSettings, RecurrentSpec
from ampfit.models.wavenet import WaveNetSettings
from ampfit.training.optimizers import NUMPY, Adam, Soap, weight_stacks
from ampfit.training.steppers.fused_soap import FusedSoap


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


def shuffled_stacks(shapes, generator):
    sizes = [math.prod(shape) for shape in shapes]
    pieces = np.split(generator.permutation(sum(sizes)), np.cumsum(sizes)[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)], sum(sizes)


@pytest.mark.parametrize("count", [9, 19, 500])
def test_fused_soap_takes_the_same_step_from_the_same_state(count):
    generator = np.random.default_rng(count)
    stacks, size = shuffled_stacks([(3, 8, 50), (1, 1, 33), (2, 17, 3), (1, 1, 1), (2, 16, 16)], generator)
    plain, fused = Soap(stacks, (0.9, 0.99)), FusedSoap(stacks, (0.9, 0.99), NUMPY, threads=2)
    for earlier in range(1, 9):
        plain.direction(generator.standard_normal(size, np.float32), earlier)
    for name, array in fused.arrays().items():
        array[...] = plain.arrays()[name]
    gradient = generator.standard_normal(size, np.float32)
    if count == 500:  # a refresh, after which the bases' signs are free
        pair = (optimizer.direction(gradient, count) for optimizer in (fused, plain))
        assert np.corrcoef(*pair)[0, 1] > 0.999
        return
    np.testing.assert_allclose(fused.direction(gradient, count), plain.direction(gradient, count), atol=1e-5)
    for name, array in plain.arrays().items():
        np.testing.assert_allclose(fused.arrays()[name], array, atol=1e-5 * abs(array).max(), err_msg=name)


def test_the_thread_count_changes_no_bit_of_fused_soap():
    generator = np.random.default_rng(0)
    stacks, size = shuffled_stacks([(5, 8, 50), (1, 2, 70)], generator)
    one, three = (FusedSoap(stacks, (0.9, 0.99), NUMPY, threads) for threads in (1, 3))
    for count in range(1, 22):
        gradient = generator.standard_normal(size, np.float32)
        np.testing.assert_array_equal(one.direction(gradient, count), three.direction(gradient, count))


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
