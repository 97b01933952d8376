"""Writing `.nam` files, in the oldest version that plays correctly everywhere."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.formats.misfit import Misfit, check_fit
from ampfit.formats.nam_layers import fits_old_keys, new_keys, old_keys
from ampfit.formats.widen import with_wide_heads
from ampfit.models.model import Model, Weights, flatten
from ampfit.models.scaling import Affine, fold
from ampfit.models.spec import LinearSpec, RecurrentSpec, WaveNetSpec

OLD_VERSION, NEW_VERSION = "0.5.4", "0.7.0"
A2_HEAD_SCALE = 0.01  # some releases of NAM Core take their fast path for A2 only with this value

Document = dict[str, Any]


def nam_document(model: Model, metadata: Mapping[str, Any] | None = None) -> Document:
    spec = model.spec
    if isinstance(spec, WaveNetSpec):
        body = _wavenet(spec, model.weights)
    elif isinstance(spec, RecurrentSpec):
        body = _lstm(spec, model.weights)
    elif isinstance(spec, LinearSpec):
        config = {"receptive_field": spec.taps, "bias": True}
        body = _body(OLD_VERSION, "Linear", config, flatten(spec, model.weights))
    else:
        raise Misfit("A .nam file holds one network or one filter. Train with model=a2.")
    return {**body, "sample_rate": model.sample_rate, "metadata": dict(metadata or {})}


def container_document(members: Sequence[Document]) -> Document:
    """Members from the smallest to the largest, which lends the container its metadata."""
    submodels = [{"max_value": (i + 1) / len(members), "model": member} for i, member in enumerate(members)]
    body = _body(NEW_VERSION, "SlimmableContainer", {"submodels": submodels}, np.zeros(0, np.float32))
    return {**body, "sample_rate": members[-1]["sample_rate"], "metadata": members[-1]["metadata"]}


def nam_players(document: Document) -> str:
    if document["version"] == NEW_VERSION:
        return "NAM plugin newer than 0.7.13, and other players of .nam 0.7"
    return (
        "NAM plugin, and other players built on NAM Core"
        if document["architecture"] == "Linear"
        else "every NAM player"
    )


def _body(version: str, architecture: str, config: Document, weights: Samples) -> Document:
    return {"version": version, "architecture": architecture, "config": config, "weights": weights.tolist()}


def _wavenet(spec: WaveNetSpec, weights: Weights) -> Document:
    too_wide = any(array.mixer > array.channels for array in spec.arrays[1:])
    check_fit(
        (too_wide, "NAM plays no later array whose mixer is wider than its channels", "model.mixer=false")
    )
    spec, weights = with_wide_heads(spec, weights)
    is_old = all(map(fits_old_keys, spec.arrays))
    scale = spec.head_scale if is_old else A2_HEAD_SCALE
    _, weights = fold(spec, weights, Affine(), Affine(1.0 if is_old else spec.head_scale / scale))
    inputs = [1, *(array.channels for array in spec.arrays[:-1])]
    layers = list(map(old_keys if is_old else new_keys, spec.arrays, inputs))
    config = {"layers": layers, "head": None, "head_scale": scale}
    flat = np.append(flatten(spec, weights), np.float32(scale))
    return _body(OLD_VERSION if is_old else NEW_VERSION, "WaveNet", config, flat)


def _lstm(spec: RecurrentSpec, weights: Weights) -> Document:
    check_fit(
        (spec.cell != "lstm", "NAM has no GRU", "model.cell=lstm"),
        (spec.skip_gain != 0, "NAM's LSTM has no path from the input to the output", "model.skip=false"),
    )
    rest = np.zeros(spec.hidden, np.float32)
    pieces: list[Samples] = []
    for layer in range(spec.layers):
        pieces += [
            np.hstack([weights[f"{layer}.weight_ih"], weights[f"{layer}.weight_hh"]]).ravel(),
            weights[f"{layer}.bias_ih"] + weights[f"{layer}.bias_hh"],
            weights.get(f"{layer}.initial_hidden", rest),
            weights.get(f"{layer}.initial_cell", rest),
        ]
    flat = np.concatenate([*pieces, weights["head.weight"].ravel(), weights["head.bias"]])
    config = {"input_size": 1, "hidden_size": spec.hidden, "num_layers": spec.layers}
    return _body(OLD_VERSION, "LSTM", config, flat)
