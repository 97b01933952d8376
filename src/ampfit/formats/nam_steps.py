"""Reads any WaveNet or ConvNet that NAM Core plays, as the steps of an imported network."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.formats import nam_layers
from ampfit.formats.fields import Fields, check_count, count, damaged, unsupported
from ampfit.models.family import MAX_LAYERS, check_limit, check_playable
from ampfit.models.imported import ImportedSpec, Step
from ampfit.models.model import Model

AUDIO = 0
_LAYER_ORDER = ("dilated", "mixin", "layer1x1", "head1x1", *nam_layers.FILM_BLOCKS)  # of weights in a file


class Network:
    """Builds the steps of an imported network. Methods take and return the numbers of signals.

    `in_file_order` lists the convolutions that still wait for their weights.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.weights: dict[str, Samples] = {}
        self.in_file_order: list[int] = []

    def width(self, signal: int) -> int:
        return self.steps[signal - 1].channels if signal else 1

    def step(self, operation: Any, *inputs: int, **more: Any) -> int:
        check_limit(len(self.steps), 32 * MAX_LAYERS, "steps")
        more = {"channels": self.width(inputs[0])} | more
        self.steps.append(Step(operation=operation, inputs=inputs, **more))
        return len(self.steps)

    def convolve(self, signal: int, channels: int, bias: bool = True, **more: int) -> int:
        self.in_file_order.append(self.step("convolve", signal, channels=channels, bias=bias, **more))
        return len(self.steps)

    def activate(self, signal: int, value: object) -> int:
        name, parameters = nam_layers.activation(value)
        return self.step("activate", signal, activation=name, parameters=parameters)

    def halves(self, signal: int) -> tuple[int, int]:
        half = self.width(signal) // 2
        first, second = (self.step("slice", signal, channels=half, start=start) for start in (0, half))
        return first, second

    def play(self, members: Sequence[Model]) -> int:
        """A channel for each model's output."""
        signal = self.step("play", AUDIO, channels=len(members), members=[each.spec for each in members])
        for index, member in enumerate(members):
            self.weights |= {f"{signal}.{index}/{name}": value for name, value in member.weights.items()}
        return signal

    def unloaded(self) -> dict[str, tuple[int, ...]]:
        spec = ImportedSpec(steps=tuple(self.steps))
        spec.check_steps()
        shapes = spec.shapes()
        names = (f"{signal}.{role}" for signal in self.in_file_order for role in ("weight", "bias"))
        return {name: shapes[name] for name in names if name in shapes}

    def load(self, flat: Samples, extra: int = 0) -> None:
        """`extra` weights end the file's list, and are not loaded."""
        shapes = self.unloaded()
        check_count(flat, sum(map(math.prod, shapes.values())) + extra)
        for name, shape in shapes.items():
            self.weights[name], flat = flat[: math.prod(shape)].reshape(shape), flat[math.prod(shape) :]
        self.in_file_order = []

    def model(self, sample_rate: int) -> Model:
        spec = ImportedSpec(steps=tuple(self.steps))
        check_playable(spec)
        if not all(np.isfinite(weight).all() for weight in self.weights.values()):
            raise damaged("its scales give a weight that is not finite")
        return Model(spec, {name: self.weights[name] for name in spec.shapes()}, sample_rate)


def add_convnet(network: Network, config: Fields, flat: Samples) -> int:
    """Each batch normalisation is folded into the convolution before it."""
    channels, groups, signal = config.count("channels"), config.count("groups", 1), AUDIO
    check_limit(len(dilations := config.items("dilations")), MAX_LAYERS, "layers")
    for dilation in dilations:
        step = count(dilation, "dilations")
        signal = network.convolve(signal, channels, kernel=2, dilation=step, groups=groups)
        signal = network.activate(signal, config.get("activation"))
    signal = network.convolve(signal, config.count("out_channels", 1))
    if config.flag("batchnorm"):
        sizes = [math.prod(shape) for shape in network.unloaded().values()]
        check_count(flat, sum(sizes) + len(dilations) * (3 * channels + 1))
        folded = []
        for size in sizes[:-2:2]:
            weight, statistics, epsilon, flat = np.split(flat, np.cumsum([size, 4 * channels, 1]))
            mean, variance, gain, offset = statistics.reshape(4, channels)
            scale = gain / np.sqrt(variance + epsilon)
            folded += [(weight.reshape(channels, -1) * scale[:, None]).ravel(), offset - scale * mean]
        flat = np.concatenate([*folded, flat])
    network.load(flat)
    return signal


def add_wavenet(network: Network, config: Fields, flat: Samples, condition: int) -> int:
    signal, scaled = _wavenet(network, config, condition)
    network.load(flat, extra=1)
    for name in {f"{scaled}.weight", f"{scaled}.bias"} & network.weights.keys():
        network.weights[name] = network.weights[name] * flat[-1]  # the head's scale
    return signal


def _wavenet(network: Network, config: Fields, condition: int) -> tuple[int, int]:
    """The output, and the last array's head."""
    stream, head = AUDIO, 0
    for array in (Fields(layers, "layers") for layers in config.items("layers")):
        nam_layers.refuse_unknown(array)
        if array.count("condition_size") != network.width(condition) or (
            stream == AUDIO and array.count("input_size") != 1
        ):
            raise unsupported("knob inputs (a parametric model)")
        stream = network.convolve(stream, array.count("channels"), bias=False)
        for layer in nam_layers.layers_of(array):
            stream, skip = _layer(network, array, layer, stream, condition)
            head = network.step("add", head, skip) if head else skip
        size, kernel, bias = nam_layers.head_of(array)
        dilation = array.section("head", {}).count("head_dilation", 1)
        head = network.convolve(head, size, bias, kernel=kernel, dilation=dilation)
    signal = head
    if "head" in config:
        last = config.section("head")
        kernels = last.items("kernel_sizes")
        for number, kernel in enumerate(kernels, 1):
            channels = last.count("out_channels" if number == len(kernels) else "channels")
            signal = network.activate(signal, last.get("activation"))
            signal = network.convolve(signal, channels, kernel=count(kernel, "kernel_sizes"))
    return signal, head


def _layer(
    network: Network, array: Fields, layer: nam_layers.Layer, stream: int, condition: int
) -> tuple[int, int]:
    """The residual stream after it, and what it adds to the head."""
    roles: dict[int, str] = {}

    def convolve(role: str, signal: int, channels: int, bias: bool = True, **more: int) -> int:
        roles[made := network.convolve(signal, channels, bias, **more)] = role
        return made

    def film(place: str, signal: int) -> int:
        if not (block := nam_layers.film_of(array, f"{place}_film")):
            return signal
        has_shift, groups = block.flag("shift", True), block.count("groups", 1)
        made = convolve(f"{place}_film", condition, network.width(signal) * (1 + has_shift), groups=groups)
        if not has_shift:
            return network.step("multiply", signal, made)
        scale, shift = network.halves(made)
        return network.step("add", network.step("multiply", signal, scale), shift)

    rows = array.count("bottleneck", array.count("channels")) * (1 if layer.gating == "none" else 2)
    shape = {"kernel": layer.kernel, "dilation": layer.dilation, "groups": array.count("groups_input", 1)}
    dilated = convolve("dilated", film("conv_pre", stream), rows, True, **shape)
    groups = array.count("groups_input_mixin", 1)
    mixin = convolve("mixin", film("input_mixin_pre", condition), rows, False, groups=groups)
    summed = network.step("add", film("conv_post", dilated), film("input_mixin_post", mixin))
    skip = activated = film("activation_post", _gated(network, layer, film("activation_pre", summed)))

    residual, mixer = array.section("layer1x1", {}), array.section("head1x1", {"active": False})
    if residual.flag("active", True):
        plain = convolve("layer1x1", activated, network.width(stream), groups=residual.count("groups", 1))
        modulated = film("layer1x1_post", plain)
        # Core reads this block's weights for every layer, but plays it only in a blended one.
        stream = network.step("add", stream, modulated if layer.gating == "blended" else plain)
    if mixer.flag("active"):
        mixed = convolve("head1x1", activated, mixer.count("out_channels"), groups=mixer.count("groups", 1))
        skip = film("head1x1_post", mixed)
    network.in_file_order[-len(roles) :] = sorted(roles, key=lambda made: _LAYER_ORDER.index(roles[made]))
    return stream, skip


def _gated(network: Network, layer: nam_layers.Layer, summed: int) -> int:
    if layer.gating == "none":
        return network.activate(summed, layer.activation)
    main, control = network.halves(summed)
    activated, gate = network.activate(main, layer.activation), network.activate(control, layer.gate)
    if layer.gating == "gated":
        return network.step("multiply", activated, gate)
    change = network.step("multiply", network.step("subtract", activated, main), gate)
    return network.step("add", main, change)


def slimmed(config: Fields, flat: Samples, size: float) -> tuple[Fields, Samples]:
    """The WaveNet that NAM's Slim control picks at `size`: the first channels of every layer."""
    arrays = [Fields(layers, "layers") for layers in config.items("layers")]
    chosen = [
        options[min(int(size * len(options)), len(options) - 1)]
        for options in map(nam_layers.sizes_of, arrays)
    ]
    slim = []
    for index, (array, channels) in enumerate(zip(arrays, chosen, strict=True)):
        full, inputs = array.count("channels"), [array.count("input_size"), *chosen][index]
        values = {**array.values, "channels": channels, "input_size": inputs}
        values["bottleneck"] = max(1, array.count("bottleneck", full) * channels // full)
        if index + 1 < len(arrays):
            _, kernel, bias = nam_layers.head_of(array)
            values["head"] = {"out_channels": chosen[index + 1], "kernel_size": kernel, "bias": bias}
        slim.append(values)
    smaller = Fields({**config.values, "layers": slim}, "config")

    whole, part, width = Network(), Network(), arrays[0].count("condition_size")
    for network, each in ((whole, config), (part, smaller)):
        # Only the shapes count here, so any signal of the condition's width stands in for it.
        _wavenet(network, each, network.step("convolve", AUDIO, channels=width))
    whole.load(flat, extra=1)
    pieces = [
        whole.weights[name][tuple(map(slice, shape))].ravel() for name, shape in part.unloaded().items()
    ]
    return smaller, np.concatenate([*pieces, flat[-1:]])
