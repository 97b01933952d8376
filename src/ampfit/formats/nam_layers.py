"""A WaveNet's layer arrays, as `.nam` files spell them: in the old keys, and in the new."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ampfit.formats.fields import Fields, count, damaged, numbers, unsupported
from ampfit.models import activations
from ampfit.models.family import MAX_LAYERS, Weights, check_limit
from ampfit.models.wavenet import Activation, ArraySpec, WaveNetSpec

ACTIVATIONS: dict[Activation, str] = {"tanh": "Tanh", "relu": "ReLU", "leaky_relu": "LeakyReLU"}
FILM_BLOCKS = tuple(
    f"{place}_film"
    for place in (
        "conv_pre", "conv_post", "input_mixin_pre", "input_mixin_post",
        "activation_pre", "activation_post", "layer1x1_post", "head1x1_post",
    )
)  # fmt: skip
KNOWN_KEYS = {
    "input_size", "condition_size", "channels", "dilations", "activation",
    "head_size", "head_bias", "kernel_size", "gated",
    "head", "kernel_sizes", "gating_mode", "secondary_activation", "bottleneck", "head1x1", "layer1x1",
    "groups_input", "groups_input_mixin", "slimmable", *FILM_BLOCKS,
}  # fmt: skip
_PARAMETERS = {
    "LeakyReLU": {"negative_slope": 0.01},
    "PReLU": {"negative_slope": 0.01},
    "LeakyHardtanh": {"min_val": -1.0, "max_val": 1.0, "min_slope": 0.01, "max_slope": 0.01},
}


def fits_old_keys(array: ArraySpec) -> bool:
    """The old keys can also say gated or ReLU, but NeuralAudio plays such a file as ungated tanh."""
    plain = array.activation == "tanh" and not array.gated and not array.mixer
    return plain and len(set(array.kernels)) == 1 and array.head_kernel == 1


def old_keys(array: ArraySpec, inputs: int) -> dict[str, Any]:
    return {
        "input_size": inputs,
        "condition_size": 1,
        "head_size": array.head_size,
        "channels": array.channels,
        "kernel_size": array.kernels[0],
        "dilations": list(array.dilations),
        "activation": ACTIVATIONS[array.activation],
        "gated": array.gated,
        "head_bias": array.head_bias,
    }


def new_keys(array: ArraySpec, inputs: int) -> dict[str, Any]:
    """Every key that NAM's trainer writes, since engines take A2's fast path only on that spelling."""
    layers = len(array.dilations)
    activation: dict[str, Any] = {"type": ACTIVATIONS[array.activation]}
    if array.activation == "leaky_relu":
        activation["negative_slope"] = array.negative_slope
    return {
        "input_size": inputs,
        "condition_size": 1,
        "head": {"out_channels": array.head_size, "kernel_size": array.head_kernel, "bias": array.head_bias},
        "channels": array.channels,
        "kernel_sizes": list(array.kernels),
        "dilations": list(array.dilations),
        "activation": [activation] * layers,
        "bottleneck": array.channels,
        "head1x1": {"active": bool(array.mixer), "out_channels": array.mixer or 1, "groups": 1},
        "layer1x1": {"active": True, "groups": 1},
        "groups_input": 1,
        "groups_input_mixin": 1,
        **{block: {"active": False, "shift": True, "groups": 1} for block in FILM_BLOCKS},
        "gating_mode": ["gated" if array.gated else "none"] * layers,
        "secondary_activation": [{"type": "Sigmoid"} if array.gated else None] * layers,
        "slimmable": None,
    }


@dataclass(frozen=True)
class Layer:
    """`activation` and `gate` are as the file has them."""

    kernel: int
    dilation: int
    activation: Any
    gating: str
    gate: Any


def layers_of(array: Fields) -> list[Layer]:
    check_limit(layers := len(array.items("dilations")), MAX_LAYERS, "layers")
    dilations = [count(dilation, "dilations") for dilation in array.items("dilations")]
    if "gating_mode" in array:
        modes = _each(array, "gating_mode", layers)
        is_gated = any(mode != "none" for mode in modes)
        gates = _each(array, "secondary_activation", layers, "Sigmoid") if is_gated else [None] * layers
    else:
        modes, gates = ["gated" if array.flag("gated", False) else "none"] * layers, ["Sigmoid"] * layers
    for mode in modes:
        if mode not in ("none", "gated", "blended"):
            raise unsupported(f"the gating mode {mode!r:.40}")
    kernels, functions = _kernels(array, layers), _each(array, "activation", layers)
    return list(map(Layer, kernels, dilations, functions, modes, gates))


def _each(array: Fields, key: str, layers: int, default: Any = None) -> list[Any]:
    """A setting that is given once, or once a layer."""
    value = array.get(key, default)
    if isinstance(value, list) and len(value) != layers:
        raise damaged(f"'{key}' has {len(value)} entries for {layers} layers")
    return value if isinstance(value, list) else [value] * layers


def activation(value: object) -> tuple[str, tuple[float, ...]]:
    """Its name and its parameters."""
    fields = Fields({"type": value} if isinstance(value, str) else value, "activation")
    name = str(fields.get("type")).replace("LeakyHardTanh", "LeakyHardtanh")
    if name not in activations.ACTIVATIONS:
        raise unsupported(f"the activation {name!r:.40}")
    if name == "PReLU" and "negative_slopes" in fields and "negative_slope" not in fields:
        return name, tuple(numbers(fields.items("negative_slopes"), "negative_slopes").tolist())
    defaults = _PARAMETERS.get(name, {})
    values = [fields.get(key, default) for key, default in defaults.items()]
    numbers(values, ", ".join(defaults))
    return name, tuple(map(float, values))


def film_of(array: Fields, block: str) -> Fields | None:
    is_on = array.get(block, False) is not False and array.section(block).flag("active", True)
    return array.section(block) if is_on else None


def sizes_of(array: Fields) -> Sequence[int]:
    """The numbers of channels that it may be slimmed to, rising to its own."""
    channels, slimming = array.count("channels"), array.section("slimmable", {})
    if not slimming.get("method", ""):
        return [channels]
    if slimming.get("method") != "slice_channels_uniform":
        raise unsupported(f"the slimming method {slimming.get('method')!r:.40}")
    if "allowed_channels" not in (options := slimming.section("kwargs", {})):
        return range(1, channels + 1)
    sizes = [count(size, "allowed_channels") for size in options.items("allowed_channels")]
    if sizes != sorted(set(sizes)) or sizes[-1] != channels:
        raise damaged(f"'allowed_channels' does not rise to {channels}")
    return sizes


def refuse_unknown(array: Fields) -> None:
    if unknown := sorted(key for key, value in array.values.items() if value and key not in KNOWN_KEYS):
        raise unsupported(f"the layer option {', '.join(unknown)!r:.60}")


def plain_array(array: Fields, inputs: int) -> ArraySpec | None:
    """None if the WaveNet family cannot hold it."""
    refuse_unknown(array)
    layers, channels = layers_of(array), array.count("channels")
    residual, mixer = array.section("layer1x1", {}), array.section("head1x1", {"active": False})
    kinds = {(activation(each.activation), each.gating) for each in layers}
    (name, parameters), gating = min(kinds)
    ours = [key for key, theirs in ACTIVATIONS.items() if theirs == name]
    ones = [
        *(array.count(key, 1) for key in ("groups_input", "groups_input_mixin")),
        array.count("condition_size"),
        residual.count("groups", 1),
        mixer.count("groups", 1) if mixer.flag("active") else 1,
        array.section("head", {}).count("head_dilation", 1),
        len(kinds),
        len(ours),
    ]
    if (
        set(ones) != {1}
        or (array.count("input_size"), array.count("bottleneck", channels)) != (inputs, channels)
        or not residual.flag("active", True)
        or any(film_of(array, block) for block in FILM_BLOCKS)
        or gating == "blended"
        or (gating == "gated" and any(activation(each.gate)[0] != "Sigmoid" for each in layers))
    ):
        return None
    head_size, head_kernel, head_bias = head_of(array)
    return ArraySpec(
        channels=channels,
        kernels=tuple(each.kernel for each in layers),
        dilations=tuple(each.dilation for each in layers),
        activation=ours[0],
        negative_slope=parameters[0] if parameters else 0.01,
        gated=gating == "gated",
        mixer=mixer.count("out_channels") if mixer.flag("active") else 0,
        head_size=head_size,
        head_kernel=head_kernel,
        head_bias=head_bias,
    )


def _kernels(fields: Fields, layers: int) -> tuple[int, ...]:
    if "kernel_sizes" not in fields:
        return (fields.count("kernel_size"),) * layers
    kernels = tuple(count(kernel, "kernel_sizes") for kernel in fields.items("kernel_sizes"))
    if len(kernels) != layers or "kernel_size" in fields:
        raise damaged("the kernel sizes do not match the layers")
    return kernels


def head_of(fields: Fields) -> tuple[int, int, bool]:
    if "head" not in fields:
        return fields.count("head_size"), 1, fields.flag("head_bias")
    head = fields.section("head")
    return head.count("out_channels"), head.count("kernel_size"), head.flag("bias")


def with_wide_heads(spec: WaveNetSpec, weights: Weights) -> tuple[WaveNetSpec, Weights]:
    """NAM Core wants each array's head as wide as the next array's channels, even where that has a mixer."""
    arrays = list(spec.arrays)
    for index, array in enumerate(spec.arrays[1:], 1):
        if 0 < array.mixer < array.channels:
            arrays[index - 1] = arrays[index - 1].model_copy(update={"head_size": array.channels})
            arrays[index] = array.model_copy(update={"mixer": array.channels})
    wide = spec.model_copy(update={"arrays": tuple(arrays)})
    padding = {name: np.subtract(shape, weights[name].shape) for name, shape in wide.shapes().items()}
    return wide, {name: np.pad(weights[name], [(0, n) for n in extra]) for name, extra in padding.items()}
