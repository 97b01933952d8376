"""Reading `.nam` files of versions 0.5 to 0.7."""

import re

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.formats.fields import Fields, damaged, numbers, sample_rate, unsupported
from ampfit.formats.nam_layers import read_array
from ampfit.models.limits import check_playable, weight_count
from ampfit.models.model import Model, unflatten
from ampfit.models.spec import ArraySpec, LinearSpec, RecurrentSpec, WaveNetSpec


def read_nam(document: Fields, size: float = 1.0) -> Model:
    """`size`, from 0 to 1, picks a container's member as NAM's Slim control does."""
    _check_version(document.get("version"))
    if document.get("architecture") == "SlimmableContainer":
        member = _member(document.section("config"), size)
        _check_version(member.get("version"))
        document = Fields({"sample_rate": document.values.get("sample_rate"), **member.values}, "model")
    architecture, config = document.get("architecture"), document.section("config")
    reader = {"WaveNet": _wavenet, "LSTM": _lstm, "Linear": _linear}.get(str(architecture))
    if reader is None:
        raise unsupported(f"the architecture {architecture!r:.40}")
    if config.count("in_channels", 1) != 1 or config.count("out_channels", 1) != 1:
        raise unsupported("more than one audio channel")
    rate = sample_rate(document.values.get("sample_rate"))
    return reader(config, numbers(document.get("weights"), "weights"), rate)


def _check_version(version: object) -> None:
    if not re.fullmatch(r"0\.[567]\.\d+.*", str(version)):
        raise FormatError(
            f"is a .nam file of version {version!r:.40}, and ampfit reads 0.5 to 0.7. "
            "Export it again with a current trainer if it is older, or upgrade ampfit if it is newer."
        )


def _member(config: Fields, size: float) -> Fields:
    entries = [Fields(entry, "submodels") for entry in config.items("submodels")]
    entries.sort(key=lambda entry: entry.number("max_value"))
    return next((entry for entry in entries if size < entry.number("max_value")), entries[-1]).section(
        "model"
    )


def _check_count(flat: Samples, expected: int) -> None:
    if len(flat) != expected:
        raise damaged(f"has {len(flat):,} weights where its layers need {expected:,}")


def _wavenet(config: Fields, flat: Samples, rate: int) -> Model:
    for key, feature in (("head", "a head after the layers"), ("condition_dsp", "a conditioning model")):
        if key in config:
            raise unsupported(feature)
    arrays: list[ArraySpec] = []
    for layers in config.items("layers"):
        arrays.append(read_array(Fields(layers, "layers"), arrays[-1].channels if arrays else 1))
    # Core plays the last weight as the head's scale, whatever the config says.
    spec = WaveNetSpec(arrays=tuple(arrays), head_scale=float(flat[-1]) if len(flat) else 1.0)
    check_playable(spec)
    _check_count(flat, weight_count(spec) + 1)
    return Model(spec, unflatten(spec, flat[:-1]), rate)


def _lstm(config: Fields, flat: Samples, rate: int) -> Model:
    if config.count("input_size") != 1:
        raise unsupported("knob inputs (a parametric model)")
    hidden, layers = config.count("hidden_size"), config.count("num_layers")
    spec = RecurrentSpec(cell="lstm", hidden=hidden, layers=layers, initial_state=True)
    check_playable(spec)
    _check_count(flat, weight_count(spec) - 4 * hidden * layers)  # the file holds one bias, not two
    weights: dict[str, Samples] = {}
    for layer in range(layers):
        inputs, rows = hidden if layer else 1, 4 * hidden
        ends = np.cumsum([rows * (inputs + hidden), rows, hidden, hidden])
        matrix, bias, initial_hidden, initial_cell, flat = np.split(flat, ends)
        matrix = matrix.reshape(rows, -1)
        weights |= {
            f"{layer}.weight_ih": matrix[:, :inputs].copy(),
            f"{layer}.weight_hh": matrix[:, inputs:].copy(),
            f"{layer}.bias_ih": bias,
            f"{layer}.bias_hh": np.zeros_like(bias),
            f"{layer}.initial_hidden": initial_hidden,
            f"{layer}.initial_cell": initial_cell,
        }
    weights |= {"head.weight": flat[None, :-1], "head.bias": flat[-1:]}
    has_state = any(value.any() for name, value in weights.items() if ".initial_" in name)
    spec = spec.model_copy(update={"initial_state": has_state})
    return Model(spec, {name: weights[name] for name in spec.shapes()}, rate)


def _linear(config: Fields, flat: Samples, rate: int) -> Model:
    spec, has_bias = LinearSpec(taps=config.count("receptive_field")), config.flag("bias")
    check_playable(spec)
    _check_count(flat, spec.taps + has_bias)
    return Model(spec, unflatten(spec, flat if has_bias else np.pad(flat, (0, 1))), rate)
