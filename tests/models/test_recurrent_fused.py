import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from support.recurrent import activations, noise, random_recurrent, relative_error

from ampfit.models.model import flatten, unflatten
from ampfit.models.recurrent.fused import FusedRecurrent
from ampfit.models.recurrent.module import recurrent

# Training a GRU takes three more kernels, which are slow to compile.
CELLS = pytest.mark.parametrize("cell", ["lstm", pytest.param("gru", marks=pytest.mark.services)])


@CELLS
@pytest.mark.parametrize("as_played", [False, True])
@given(hidden=st.integers(1, 70), batch=st.integers(1, 9), length=st.integers(1, 40))
@example(hidden=112, batch=5, length=33)  # tiles of every width
def test_outputs_and_gradients_after_a_warm_up_match_autograd(cell, as_played, hidden, batch, length):
    model = random_recurrent(cell=cell, hidden=hidden, skip_gain=0.7)
    flat = flatten(model.spec, model.weights)
    lead_in, dry, upstream = (
        noise(batch, 45, seed=1),
        noise(batch, length, seed=2),
        noise(batch, length, seed=3),
    )
    fused = FusedRecurrent(model.spec, batch, 40, threads=2, as_played=as_played)
    fused.warm_up(flat, lead_in)
    fused.backward(lead_in[:, :5])  # must leave nothing behind
    output = fused.forward(flat, dry)
    gradients = unflatten(model.spec, fused.backward(upstream))

    weights = {
        name: torch.tensor(w, dtype=torch.float64, requires_grad=True) for name, w in model.weights.items()
    }
    with torch.no_grad():
        _, state = recurrent(model.spec, weights, torch.tensor(lead_in).double(), **activations(as_played))
    expected, _ = recurrent(model.spec, weights, torch.tensor(dry).double(), state, **activations(as_played))
    expected.backward(torch.tensor(upstream).double())

    assert relative_error(output, expected.detach().numpy()) < 1e-5
    for name, weight in weights.items():
        assert relative_error(gradients[name], weight.grad.numpy()) < 1e-4, name


@CELLS
def test_the_thread_count_changes_no_bit(cell):
    model = random_recurrent(cell=cell, hidden=20)
    flat, dry = flatten(model.spec, model.weights), noise(19, 100)
    results = []
    for threads in (1, 2, 3):
        fused = FusedRecurrent(model.spec, 19, 100, threads)
        results.append(fused.backward(fused.forward(flat, dry)).tobytes())
    assert len(set(results)) == 1


@CELLS
def test_state_is_carried_until_a_reset(cell):
    model = random_recurrent(cell=cell, hidden=9)
    flat, dry = flatten(model.spec, model.weights), noise(3, 30)
    fused = FusedRecurrent(model.spec, 3, 30, 1)
    first = fused.forward(flat, dry).copy()
    assert not np.array_equal(fused.forward(flat, dry), first)
    fused.reset()
    assert np.array_equal(fused.forward(flat, dry), first)


def test_a_batch_that_does_not_fit_is_refused():
    model = random_recurrent(cell="lstm", hidden=4)
    with pytest.raises(ValueError, match="does not fit"):
        FusedRecurrent(model.spec, 2, 10, 1).forward(flatten(model.spec, model.weights), noise(2, 11))


@CELLS
def test_the_written_out_equations_are_pytorchs_own(cell):
    model = random_recurrent(cell=cell, hidden=5, layers=2, initial_state=True)
    arguments = (
        model.spec,
        {name: torch.tensor(w) for name, w in model.weights.items()},
        torch.tensor(noise(3, 20)),
    )
    torch.testing.assert_close(recurrent(*arguments, tanh=lambda x: x.tanh()), recurrent(*arguments))
