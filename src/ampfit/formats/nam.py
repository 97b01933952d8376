"""`.nam` files. Versions 0.5 to 0.7 are read, and the oldest that plays correctly everywhere is written."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.errors import FormatError
from ampfit.formats.base import (
    ExportJob,
    ImportJob,
    ModelFile,
    ModelFormat,
    Trial,
    UnsupportedModel,
    check_supported,
    host_rate,
)
from ampfit.formats.fields import Fields, check_count, numbers, sample_rate, unsupported
from ampfit.formats.listing import Written
from ampfit.formats.metadata import nam_metadata
from ampfit.formats.nam_layers import (
    fits_old_keys,
    new_keys,
    old_keys,
    plain_array,
    sizes_of,
    with_wide_heads,
)
from ampfit.formats.nam_steps import AUDIO, Network, add_convnet, add_wavenet, slimmed
from ampfit.models.family import MAX_WEIGHTS, Affine, Weights, check_limit, check_playable, fold
from ampfit.models.linear import LinearSpec
from ampfit.models.model import Model, flatten, unflatten
from ampfit.models.recurrent import RecurrentSpec
from ampfit.models.wavenet import ArraySpec, WaveNetSpec

OLD_VERSION, NEW_VERSION = "0.5.4", "0.7.0"
A2_HEAD_SCALE = 0.01  # some releases of NAM Core take their fast path for A2 only with this value

Document = dict[str, Any]


def read(job: ImportJob) -> ModelFile:
    document, sizes = _checked(job.document), 1
    if document.get("architecture") == "SlimmableContainer":
        member = _checked(_member(document.section("config"), job.size))
        sizes = len(document.section("config").items("submodels"))
        document = Fields({"sample_rate": document.values.get("sample_rate"), **member.values}, "model")
    config, flat = document.section("config"), numbers(document.get("weights"), "weights")
    if config.count("out_channels", 1) != 1:
        raise unsupported("more than one audio channel")
    if document.get("architecture") == "WaveNet":
        most = max(len(sizes_of(Fields(layers, "layers"))) for layers in config.items("layers"))
        if most > 1 and sizes == 1:
            sizes, (config, flat) = most, slimmed(config, flat, job.size)
    rate, network = sample_rate(document.values.get("sample_rate")), Network()
    with np.errstate(all="ignore"):  # weights that overflow are refused below
        models = _read_models(document.get("architecture"), config, flat, rate)
        if not models:
            _add_steps(network, document.get("architecture"), config, flat, rate)
    model = models[0] if models else network.model(rate)
    return ModelFile(model, is_nam=True, metadata=job.document.metadata, sizes=sizes)


def _checked(document: Fields) -> Fields:
    version, architecture = document.values.get("version"), str(document.get("architecture"))
    if re.match("Cat|Concat|Hyper", architecture):
        raise unsupported(f"knob inputs (the parametric architecture {architecture!r:.40})")
    if not re.fullmatch(r"0\.[567]\.\d+.*", str(version)):
        raise FormatError(
            f"is a .nam file of version {version!r:.40}, and ampfit reads 0.5 to 0.7. "
            "Export it again with a current trainer if it is older, or upgrade ampfit if it is newer."
        )
    return document


def _member(config: Fields, size: float) -> Fields:
    """`size` picks it as NAM's Slim control does."""
    entries = [Fields(entry, "submodels") for entry in config.items("submodels")]
    entries.sort(key=lambda entry: entry.number("max_value"))
    chosen = next((entry for entry in entries if size < entry.number("max_value")), entries[-1])
    return chosen.section("model")


def _read_models(architecture: object, config: Fields, flat: Samples, rate: int) -> list[Model]:
    """One for each output, or none if it is of no family that ampfit trains."""
    if config.count("in_channels", 1) != 1:
        raise unsupported("more than one audio channel")
    if architecture == "LSTM":
        return _read_lstms(config, flat, rate)
    if architecture == "Linear":
        return [_read_linear(config, flat, rate)]
    return _read_wavenet(config, flat, rate) if architecture == "WaveNet" else []


def _add_steps(network: Network, architecture: object, config: Fields, flat: Samples, rate: int) -> int:
    if architecture == "ConvNet":
        return add_convnet(network, config, flat)
    if architecture != "WaveNet":
        raise unsupported(f"the architecture {architecture!r:.40}")
    condition = AUDIO
    if "condition_dsp" in config:
        inner = _checked(config.section("condition_dsp"))
        parts = inner.get("architecture"), inner.section("config"), numbers(inner.get("weights"), "weights")
        models = _read_models(*parts, rate)
        condition = network.play(models) if models else _add_steps(network, *parts, rate)
    return add_wavenet(network, config, flat, condition)


def _read_wavenet(config: Fields, flat: Samples, rate: int) -> list[Model]:
    arrays: list[ArraySpec] = []
    for layers in config.items("layers"):
        if not (array := plain_array(Fields(layers, "layers"), arrays[-1].channels if arrays else 1)):
            return []
        arrays.append(array)
    if "head" in config or "condition_dsp" in config or arrays[-1].head_size > 1:
        return []
    # Core plays the last weight as the head's scale, whatever the config says.
    spec = WaveNetSpec(arrays=tuple(arrays), head_scale=float(flat[-1]) if len(flat) else 1.0)
    check_playable(spec)
    check_count(flat, spec.weight_count + 1)
    return [Model(spec, unflatten(spec, flat[:-1]), rate)]


def _read_lstms(config: Fields, flat: Samples, rate: int) -> list[Model]:
    if config.count("input_size") != 1:
        raise unsupported("knob inputs (a parametric model)")
    hidden, layers = config.count("hidden_size"), config.count("num_layers")
    spec = RecurrentSpec(cell="lstm", hidden=hidden, layers=layers, initial_state=True)
    check_playable(spec)
    outputs = config.count("out_channels", 1)
    check_limit(outputs * spec.weight_count, MAX_WEIGHTS, "weights")
    # The file holds one bias a layer, not two.
    check_count(flat, spec.weight_count - 4 * hidden * layers + (outputs - 1) * (hidden + 1))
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
    has_state = any(value.any() for name, value in weights.items() if ".initial_" in name)
    spec = spec.model_copy(update={"initial_state": has_state})
    heads = zip(flat[:-outputs].reshape(outputs, 1, hidden), flat[-outputs:, None], strict=True)
    wholes = (weights | {"head.weight": weight, "head.bias": bias} for weight, bias in heads)
    return [Model(spec, {name: whole[name] for name in spec.shapes()}, rate) for whole in wholes]


def _read_linear(config: Fields, flat: Samples, rate: int) -> Model:
    spec, has_bias = LinearSpec(taps=config.count("receptive_field")), config.flag("bias")
    check_playable(spec)
    check_count(flat, spec.taps + has_bias)
    return Model(spec, unflatten(spec, flat if has_bias else np.pad(flat, (0, 1))), rate)


def write(model: Model, job: ExportJob) -> Written:
    document = nam_document(model)
    document["metadata"] = nam_metadata(model, job.title, job.gear, job.validation_esr) | {
        **job.extra_metadata
    }
    return written(job.file(FORMAT), document, job.write_json(FORMAT, document, [Trial(model)]))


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
        raise UnsupportedModel(
            "ampfit writes only a WaveNet, an LSTM or a linear filter to a .nam file, and this model is "
            f"of the family {spec.kind}. Train with model=a2."
        )
    return {**body, "sample_rate": model.sample_rate, "metadata": dict(metadata or {})}


def container_document(members: Sequence[Document]) -> Document:
    """Members from the smallest to the largest, which lends the container its metadata."""
    submodels = [{"max_value": (i + 1) / len(members), "model": member} for i, member in enumerate(members)]
    body = _body(NEW_VERSION, "SlimmableContainer", {"submodels": submodels}, np.zeros(0, np.float32))
    return {**body, "sample_rate": members[-1]["sample_rate"], "metadata": members[-1]["metadata"]}


def written(file: str, document: Document, difference: float, *needs: str) -> Written:
    rate = host_rate("NeuralAudio, NAM's LV2 plugin and pedals built on them", document["sample_rate"])
    return Written(file, _players(document), difference, needs=(*needs, rate))


def _players(document: Document) -> str:
    if document["version"] == NEW_VERSION:
        return "NAM plugin newer than 0.7.13, and other players of .nam 0.7"
    is_linear = document["architecture"] == "Linear"
    return "NAM plugin, and other players built on NAM Core" if is_linear else "every NAM player"


def _body(version: str, architecture: str, config: Document, weights: Samples) -> Document:
    return {"version": version, "architecture": architecture, "config": config, "weights": weights.tolist()}


def _wavenet(spec: WaveNetSpec, weights: Weights) -> Document:
    too_wide = any(array.mixer > array.channels for array in spec.arrays[1:])
    check_supported(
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
    check_supported(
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


FORMAT = ModelFormat(".nam", "a .nam file", read, write, marker="architecture")
