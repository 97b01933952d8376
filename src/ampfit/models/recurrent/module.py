"""The definition of the recurrent family: the reference in tests, and the path on a GPU."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor
from torch.func import functional_call
from torch.nn.functional import linear

from ampfit.models.activations import player_sigmoid, player_tanh
from ampfit.models.modules import NamedWeights
from ampfit.models.recurrent import RecurrentSpec

Function = Callable[[Tensor], Tensor]
_PARAMETERS = ("weight_ih", "weight_hh", "bias_ih", "bias_hh")


class Recurrent(NamedWeights):
    """Carries its state from call to call. Gradients stop at the start of each."""

    def __init__(self, spec: RecurrentSpec) -> None:
        super().__init__(spec.shapes())
        self._spec = spec
        self.state: Tensor | None = None

    def reset(self) -> None:
        self.state = None

    def forward(self, dry: Tensor, as_played: bool = False) -> Tensor:
        activations = (player_tanh, player_sigmoid) if as_played else (torch.tanh, torch.sigmoid)
        weights = dict(self.named_parameters())
        output, state = recurrent(self._spec, weights, dry[:, 0], self.state, *activations)
        self.state = state.detach()
        return output[:, None]


def recurrent(
    spec: RecurrentSpec,
    weights: Mapping[str, Tensor],
    dry: Tensor,
    state: Tensor | None = None,
    tanh: Function = torch.tanh,
    sigmoid: Function = torch.sigmoid,
) -> tuple[Tensor, Tensor]:
    """(batch, window) in; (batch, window) and the new state out.

    A state is (2, layers, batch, hidden) for an LSTM, hidden values then cells, and (1, ...) for a GRU.
    None stands for zeros, or for the model's stored initial state if it has one.
    """
    state = _first_state(spec, weights, dry) if state is None else state
    if tanh is torch.tanh and sigmoid is torch.sigmoid:
        hidden, state = _native(spec, weights, dry.T[..., None], state)
    else:
        hidden, state = _stepwise(spec, weights, dry.T[..., None], state, tanh, sigmoid)
    output = linear(hidden, weights["head.weight"], weights["head.bias"])[..., 0].T
    return output + spec.skip_gain * dry, state


def _first_state(spec: RecurrentSpec, weights: Mapping[str, Tensor], dry: Tensor) -> Tensor:
    names = ("initial_hidden", "initial_cell") if spec.cell == "lstm" else ("initial_hidden",)
    state = dry.new_zeros(len(names), spec.layers, len(dry), spec.hidden)
    if spec.initial_state:
        for index, name in enumerate(names):
            for layer in range(spec.layers):
                state[index, layer] = weights[f"{layer}.{name}"]
    return state


def _native(
    spec: RecurrentSpec, weights: Mapping[str, Tensor], signal: Tensor, state: Tensor
) -> tuple[Tensor, Tensor]:
    """PyTorch's own operator. The module is on the meta device, since the weights are passed in."""
    named = {
        f"{name}_l{layer}": weights[f"{layer}.{name}"] for layer in range(spec.layers) for name in _PARAMETERS
    }
    kind = torch.nn.LSTM if spec.cell == "lstm" else torch.nn.GRU
    module = kind(1, spec.hidden, spec.layers, device="meta")
    if spec.cell == "lstm":
        hidden, last = functional_call(module, named, (signal.contiguous(), (state[0], state[1])))
        return hidden, torch.stack(last)
    hidden, last = functional_call(module, named, (signal.contiguous(), state[0]))
    return hidden, last[None]


def _stepwise(
    spec: RecurrentSpec,
    weights: Mapping[str, Tensor],
    signal: Tensor,
    state: Tensor,
    tanh: Function,
    sigmoid: Function,
) -> tuple[Tensor, Tensor]:
    """The same equations written out, for a player's approximate activations."""
    step = _lstm_step if spec.cell == "lstm" else _gru_step
    last_states = []
    for layer in range(spec.layers):
        weight_ih, weight_hh, bias_ih, bias_hh = (weights[f"{layer}.{name}"] for name in _PARAMETERS)
        current, outputs = tuple(state[:, layer]), []
        for from_input in linear(signal, weight_ih, bias_ih):
            current = step(from_input, linear(current[0], weight_hh, bias_hh), current[-1], tanh, sigmoid)
            outputs.append(current[0])
        signal = torch.stack(outputs)
        last_states.append(torch.stack(current))
    return signal, torch.stack(last_states, dim=1)


def _lstm_step(
    from_input: Tensor, from_hidden: Tensor, cell: Tensor, tanh: Function, sigmoid: Function
) -> tuple[Tensor, ...]:
    admit, forget, candidate, emit = (from_input + from_hidden).chunk(4, dim=-1)
    cell = sigmoid(forget) * cell + sigmoid(admit) * tanh(candidate)
    return sigmoid(emit) * tanh(cell), cell


def _gru_step(
    from_input: Tensor, from_hidden: Tensor, hidden: Tensor, tanh: Function, sigmoid: Function
) -> tuple[Tensor, ...]:
    inputs, recurrents = from_input.chunk(3, dim=-1), from_hidden.chunk(3, dim=-1)
    reset, update = sigmoid(inputs[0] + recurrents[0]), sigmoid(inputs[1] + recurrents[1])
    candidate = tanh(inputs[2] + reset * recurrents[2])
    return (candidate + update * (hidden - candidate),)
