"""The torch stepper. With no GPU at hand, the meta device stands in: its tensors have no values to read."""

import threading
from dataclasses import replace

import numpy as np
import pytest
import torch
from support.training import (
    LSTM,
    WAVENET,
    Reports,
    interrupt_at_point,
    same_weights,
    tiny_job,
    tiny_parts,
    tiny_recipe,
)
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from ampfit.config.training import Recipe
from ampfit.errors import TrainingError
from ampfit.models.modules import load_weights, seeded
from ampfit.models.tcn import TcnSettings
from ampfit.training import loop
from ampfit.training.backend import Backend
from ampfit.training.job import Job
from ampfit.training.network import stepper_for, train_network
from ampfit.training.setup import set_up
from ampfit.training.steppers.torch import TorchStepper, jacobi_eigh

EVERY_TERM = {"esr": 1, "weighted_esr": 0.5, "mse": 0.1, "dc": 0.1, "log_cosh": 0.1, "stft": 0.01}
CPU = Backend(False, "cpu", 1)


class Watch(TorchDispatchMode):
    """Notes what would make a GPU wait although it works on the meta device."""

    def __init__(self):
        super().__init__()
        self.waits, self.count = [], 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.count += 1
        if any(word in str(operation) for word in ("eig", "svd", "check_errors", "local_scalar", "nonzero")):
            self.waits.append(str(operation))
        return operation(*args, **kwargs or {})


@pytest.mark.parametrize(
    ("network", "optimizer"),
    [(WAVENET, "adam"), (LSTM, "adam"), (TcnSettings(blocks=1, channels=2, kernel=2), "soap")],
    ids=["wavenet", "lstm", "tcn"],
)
def test_a_step_reads_nothing_back(monkeypatch, network, optimizer):
    monkeypatch.setattr(TorchStepper, "rehearse", lambda _: None)
    monkeypatch.setattr("ampfit.training.steppers.torch._JACOBI_ROUNDS", 1)
    recipe = tiny_recipe(EVERY_TERM, {"name": optimizer}, steps=30, truncation_samples=16, warm_up_samples=2)
    stepper, _ = stepper_for(set_up(tiny_parts(), network, recipe, Job()), Backend(False, "meta", 1))
    with Watch() as watch:
        for index in (0, 1):
            stepper.step(loop.Step(index, 0.01))
    assert (watch.waits, stepper.cheap_to_read) == ([], False)
    assert watch.count > 100
    with pytest.raises(RuntimeError, match="meta"):
        stepper.take_loss()


def test_the_loop_asks_a_costly_stepper_for_nothing_between_validations(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)

    class Costly:
        cheap_to_read, steps, read_at = False, 0, frozenset()

        def step(self, step):
            self.steps = step.index + 1

        def _read(self, value):
            self.read_at |= {self.steps}
            return value

        def take_loss(self):
            return self._read(1.0)

        def weights(self):
            return self._read(np.zeros(1, np.float32))

        def state(self):
            return self._read({})

        def load_state(self, state):
            self._read(None)

    stepper, validation = Costly(), loop.Validation("error", lambda _: 1.0, cost_in_steps=100)
    budget = loop.Budget(steps=100, steps_per_epoch=10, learning_rate=1, steps_per_batch=8)
    *_, state = loop.train(stepper, validation, budget, Recipe(), Job(checkpoint_dir=tmp_path), "costly")
    assert [point.step for point in state.curve] == [32, 56, 80, 100]
    assert stepper.read_at == {0, 32, 56, 80, 100}


@pytest.mark.parametrize("network", [WAVENET, LSTM], ids=["wavenet", "lstm"])
@pytest.mark.parametrize("name", ["adam", "soap"])
def test_it_steps_as_the_fused_stepper_does_from_the_same_state(network, name):
    """SOAP's first eigenbases are degenerate, so rounding decides them. After those, the two agree."""
    recipe = tiny_recipe(EVERY_TERM, {"name": name, "clip_norm": 0.3}, steps=100)
    setup = set_up(tiny_parts(), network, recipe, Job())
    fused, eager = (stepper_for(setup, replace(CPU, fused=choice))[0] for choice in (True, False))
    for index in range(60):
        fused.step(loop.Step(index, 0.003, index / 100))
    fused.take_loss()
    eager.load_state(fused.state())
    start = fused.state()["weights"].copy()
    for index in range(60, 84):  # through a refresh of the bases
        for stepper in (fused, eager):
            stepper.step(loop.Step(index, 0.003, index / 100))
    assert eager.take_loss() == pytest.approx(fused.take_loss(), rel=1e-3)
    ours, theirs = (stepper.state()["weights"] - start for stepper in (fused, eager))
    assert np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(ours)


@pytest.mark.parametrize("network", [WAVENET, LSTM], ids=["wavenet", "lstm"])
def test_it_resumes_to_the_same_weights(tmp_path, monkeypatch, network):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)

    def train(**job):
        return train_network(tiny_parts(), network, tiny_recipe(steps=24), tiny_job("torch", **job)).model

    with pytest.raises(KeyboardInterrupt):
        train(checkpoint_dir=tmp_path, on_point=interrupt_at_point(3))
    assert same_weights(train(checkpoint_dir=tmp_path, on_progress=(reports := Reports())), train())
    assert reports[1].done > 0.4  # after the message that it resumes


def test_divergence_is_noticed():
    with pytest.raises(TrainingError, match="diverged"):
        train_network(
            tiny_parts(), WAVENET, tiny_recipe(None, {"learning_rate": 1e30}, steps=9), tiny_job("torch")
        )


@pytest.mark.parametrize("size", [1, 2, 12, 70])
def test_jacobi_keeps_its_directions_orthogonal_and_converges_over_refreshes(size):
    generator = torch.Generator().manual_seed(0)
    basis = torch.linalg.qr(torch.randn(3, size, size, generator=generator)).Q
    truth = torch.logspace(-3, 0, size)
    matrices = basis * truth @ basis.mT
    for _ in range(3):
        variances, directions = jacobi_eigh(matrices)
        assert torch.allclose(directions.mT @ directions, torch.eye(size), atol=1e-5)
        matrices = directions.mT @ matrices @ directions
    assert torch.allclose(variances, truth, rtol=0.02)


@pytest.mark.services
def test_soap_learns_as_well_with_the_eigenbases_that_a_gpu_gets(monkeypatch):
    def esr():
        return train_network(
            tiny_parts(), WAVENET, tiny_recipe({"stft": 0}, steps=200), tiny_job("torch")
        ).validation_esr

    exact = esr()
    monkeypatch.setattr(torch.linalg, "eigh", jacobi_eigh)
    assert esr() < 1.3 * exact


def test_the_loop_and_the_stepper_train_a_problem_that_is_not_audio(tmp_path, monkeypatch):
    """Which row of a noisy picture is lit."""
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    threads = set()

    def batches(number, done):
        threads.add(threading.current_thread())
        generator = np.random.default_rng(number)
        pictures, rows = generator.standard_normal((32, 1, 5, 6), np.float32), generator.integers(5, size=32)
        pictures[np.arange(32), 0, rows] += 2
        return pictures, rows

    def build():
        return nn.Sequential(
            nn.Conv2d(1, 3, 3, padding=1), nn.BatchNorm2d(3), nn.ReLU(), nn.Flatten(), nn.Linear(90, 5)
        )

    def objective(module, batch, step):
        return nn.functional.cross_entropy(module(batch[0]), batch[1])

    scorer, (pictures, rows) = build().eval(), map(torch.tensor, batches(10**6, 0))
    threads.clear()

    def error_rate(weights):
        load_weights(scorer, weights)
        return float((scorer(pictures).argmax(1) != rows).float().mean())

    def train(**job):
        recipe, budget = Recipe(), loop.Budget(steps=60, steps_per_epoch=10, learning_rate=0.02)
        stepper = TorchStepper(seeded(build, 0), batches, objective, recipe, budget, CPU)
        return loop.train(
            stepper, loop.Validation("error rate", error_rate, 1), budget, recipe, Job(**job), "rows"
        )

    weights, _, state = train()
    assert error_rate(weights) == state.best_error < 0.1
    assert threading.current_thread() not in threads
    with pytest.raises(KeyboardInterrupt):
        train(checkpoint_dir=tmp_path, on_point=interrupt_at_point(2))
    resumed, _, resumed_state = train(checkpoint_dir=tmp_path, on_progress=(reports := Reports()))
    assert reports[1].done == 0.5
    assert np.array_equal(resumed, weights)
    assert resumed_state.curve[-1].train_loss == state.curve[-1].train_loss
