"""NumPy players for RTNeural and Proteus files, written from the formats. They share no code with ampfit."""

import json

import numpy as np


def _sigmoid(x):
    return 1 / (1 + np.exp(-x))


def _inputs(signal, knobs):
    return np.column_stack([signal, *(np.full(len(signal), knob) for knob in knobs)])


def _lstm(signal, from_input, from_state, bias):
    hidden = cell = np.zeros(len(from_state))
    states = []
    for sample in signal:
        keep_new, keep_old, candidate, show = np.split(sample @ from_input + hidden @ from_state + bias, 4)
        cell = _sigmoid(keep_old) * cell + _sigmoid(keep_new) * np.tanh(candidate)
        hidden = _sigmoid(show) * np.tanh(cell)
        states.append(hidden)
    return np.array(states)


def _gru(signal, from_input, from_state, biases):
    hidden, states = np.zeros(len(from_state)), []
    for sample in signal:
        heard = np.split(sample @ from_input + biases[0], 3)
        recalled = np.split(hidden @ from_state + biases[1], 3)
        update, reset = _sigmoid(heard[0] + recalled[0]), _sigmoid(heard[1] + recalled[1])
        hidden = update * hidden + (1 - update) * np.tanh(heard[2] + reset * recalled[2])
        states.append(hidden)
    return np.array(states)


def play_aidax(path, dry, settle=400, knobs=()):
    """The state starts at zero, so `settle` samples of silence come first."""
    file = json.loads(path.read_text())
    cell, dense = file["layers"]
    assert file["in_shape"] == [None, None, 1 + len(knobs)]
    assert cell["shape"][-1] in (8, 12, 16, 20, 24, 32, 40, 64, 80)
    assert type(file["in_skip"]) is int
    signal = np.pad(dry, (settle, 0)) * 10 ** (file["in_gain"] / 20)
    run = {"lstm": _lstm, "gru": _gru}[cell["type"]]
    states = run(_inputs(signal, knobs), *map(np.array, cell["weights"]))
    out = (states @ np.array(dense["weights"][0]))[:, 0] + dense["weights"][1][0] + file["in_skip"] * signal
    return out[settle:] * 10 ** (file["out_gain"] / 20)


def play_proteus(path, dry, settle=400, gain=None):
    """Like the plugin, this always plays 40 units and always adds the input. A knob model gets a boost."""
    return play_guitarml(
        path, dry if gain is None else 1.5 * dry, 40, settle, () if gain is None else (gain,)
    )


def play_guitarml(path, dry, units, settle, knobs):
    state = {key: np.array(value) for key, value in json.loads(path.read_text())["state_dict"].items()}
    assert state["rec.weight_hh_l0"].shape == (4 * units, units)
    bias, inputs = state["rec.bias_ih_l0"] + state["rec.bias_hh_l0"], _inputs(np.pad(dry, (settle, 0)), knobs)
    states = _lstm(inputs, state["rec.weight_ih_l0"].T, state["rec.weight_hh_l0"].T, bias)
    return states[settle:] @ state["lin.weight"][0] + state["lin.bias"][0] + dry
