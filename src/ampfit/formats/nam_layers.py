"""A WaveNet's layer arrays, as `.nam` files spell them: in the old keys, and in the new."""

from typing import Any

import numpy as np

from ampfit.formats.fields import Fields, count, damaged, unsupported
from ampfit.models.family import Weights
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
    "groups_input", "groups_input_mixin", *FILM_BLOCKS,
}  # fmt: skip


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


def read_array(fields: Fields, inputs: int) -> ArraySpec:
    _refuse_extras(fields)
    if fields.count("input_size") != inputs:
        raise unsupported(
            f"{fields.count('input_size')} inputs where the signal has {inputs} (knobs, perhaps)"
        )
    dilations = tuple(count(dilation, "dilations") for dilation in fields.items("dilations"))
    activation, negative_slope = _activation(_shared(fields, "activation", len(dilations)))
    mixer = fields.section("head1x1", {"active": False})
    head_size, head_kernel, head_bias = _head(fields)
    return ArraySpec(
        channels=fields.count("channels"),
        kernels=_kernels(fields, len(dilations)),
        dilations=dilations,
        activation=activation,
        negative_slope=negative_slope,
        gated=_is_gated(fields, len(dilations)),
        mixer=mixer.count("out_channels") if mixer.flag("active") else 0,
        head_size=head_size,
        head_kernel=head_kernel,
        head_bias=head_bias,
    )


def _refuse_extras(fields: Fields) -> None:
    residual, mixer = fields.section("layer1x1", {}), fields.section("head1x1", {"active": False})
    groups = [
        fields.count("groups_input", 1),
        fields.count("groups_input_mixin", 1),
        residual.count("groups", 1),
    ]
    films = [fields.section(block) for block in FILM_BLOCKS if fields.get(block, False) is not False]
    unknown = sorted(key for key, value in fields.values.items() if value and key not in KNOWN_KEYS)
    extras = {
        "knob inputs (a parametric model)": fields.count("condition_size") != 1,
        "FiLM conditioning": any(film.flag("active", True) for film in films),
        "grouped convolutions": max(groups) > 1 or (mixer.flag("active") and mixer.count("groups", 1) > 1),
        "a bottleneck": fields.count("bottleneck", fields.count("channels")) != fields.count("channels"),
        "layers without layer1x1": not residual.flag("active", True),
        "a dilated head": fields.section("head", {}).count("head_dilation", 1) != 1,
        f"the layer option {', '.join(unknown)!r:.60}": bool(unknown),
    }
    for feature, present in extras.items():
        if present:
            raise unsupported(feature)


def _shared(fields: Fields, key: str, layers: int, default: Any = None) -> Any:
    """A setting that is given once, or once a layer."""
    value = fields.get(key, default)
    if not isinstance(value, list):
        return value
    if len(value) != layers:
        raise damaged(f"'{key}' has {len(value)} entries for {layers} layers")
    if any(entry != value[0] for entry in value):
        raise unsupported(f"a different {key} from layer to layer")
    return value[0]


def _activation_fields(value: object) -> Fields:
    return Fields({"type": value} if isinstance(value, str) else value, "activation")


def _activation(value: object) -> tuple[Activation, float]:
    fields = _activation_fields(value)
    for ours, theirs in ACTIVATIONS.items():
        if fields.get("type") == theirs:
            fields.number("negative_slope", 0.01)
            return ours, float(fields.get("negative_slope", 0.01))
    raise unsupported(f"the activation {fields.get('type')!r:.40}")


def _is_gated(fields: Fields, layers: int) -> bool:
    if "gating_mode" not in fields:
        return fields.flag("gated", False)
    mode = _shared(fields, "gating_mode", layers)
    if mode == "none":
        return False
    if mode != "gated":
        raise unsupported(f"the gating mode {mode!r:.40}")
    gate = _activation_fields(_shared(fields, "secondary_activation", layers, "Sigmoid")).get("type")
    if gate != "Sigmoid":
        raise unsupported(f"the gate activation {gate!r:.40}")
    return True


def _kernels(fields: Fields, layers: int) -> tuple[int, ...]:
    if "kernel_sizes" not in fields:
        return (fields.count("kernel_size"),) * layers
    kernels = tuple(count(kernel, "kernel_sizes") for kernel in fields.items("kernel_sizes"))
    if len(kernels) != layers or "kernel_size" in fields:
        raise damaged("the kernel sizes do not match the layers")
    return kernels


def _head(fields: Fields) -> tuple[int, int, bool]:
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
    return wide, {
        name: np.pad(
            weights[name], [(0, new - old) for new, old in zip(shape, weights[name].shape, strict=True)]
        )
        for name, shape in wide.shapes().items()
    }
