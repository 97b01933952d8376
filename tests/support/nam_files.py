"""`.nam` files with random weights, of the kinds that NAM Core plays and ampfit does not train.

Their weights are counted here, from the format, and Core refuses a WaveNet or a ConvNet with another count.
"""

import numpy as np

PLACES = ("conv_pre", "conv_post", "input_mixin_pre", "input_mixin_post", "activation_pre", "activation_post",
          "layer1x1_post", "head1x1_post")  # fmt: skip


def document(architecture, config, count, last=()):
    weights = [*np.random.default_rng(count).uniform(-0.9, 0.9, count).tolist(), *last]
    head = {"version": "0.7.0", "architecture": architecture, "sample_rate": 48000}
    return {**head, "config": config, "weights": weights}


def array(outputs=1, head_kernel=1, **changes):
    sizes = {"input_size": 1, "condition_size": 1, "channels": 4, "kernel_sizes": [3, 2], "dilations": [2, 5]}
    head = {"out_channels": outputs, "kernel_size": head_kernel, "bias": True}
    return {**sizes, "activation": "Tanh", "gating_mode": ["none", "none"], "head": head, **changes}


def array_weights(array):
    channels, condition, head = array["channels"], array["condition_size"], array["head"]
    inner, residual = array.get("bottleneck", channels), array.get("layer1x1", {"active": True, "groups": 1})
    mixer = array.get("head1x1", {"out_channels": 0, "groups": 1})
    summed = mixer["out_channels"] or inner
    count = array["input_size"] * channels + head["out_channels"] * (summed * head["kernel_size"] + 1)
    for kernel, mode in zip(array["kernel_sizes"], array["gating_mode"], strict=True):
        rows = inner if mode == "none" else 2 * inner
        count += rows * (channels * kernel // array.get("groups_input", 1) + 1)
        count += rows * condition // array.get("groups_input_mixin", 1)
        count += residual["active"] * channels * (inner // residual["groups"] + 1)
        count += mixer["out_channels"] * (inner // mixer["groups"] + 1)
        for place, width in zip(
            PLACES, (channels, rows, condition, rows, rows, inner, channels, summed), strict=True
        ):
            if film := array.get(f"{place}_film"):
                count += width * (1 + film["shift"]) * (condition // film["groups"] + 1)
    return count


def wavenet(*arrays, head=None, **more):
    count, width = sum(map(array_weights, arrays)), arrays[-1]["head"]["out_channels"]
    for number, kernel in enumerate(head["kernel_sizes"] if head else (), 1):
        outputs = head["out_channels" if number == len(head["kernel_sizes"]) else "channels"]
        count, width = count + outputs * (width * kernel + 1), outputs
    return document("WaveNet", {"layers": list(arrays), "head": head, "head_scale": 9, **more}, count, [0.7])


def convnet(batchnorm, activation, outputs=1):
    config = {"channels": 3, "dilations": [1, 4], "batchnorm": batchnorm, "activation": activation}
    made = document(
        "ConvNet", config | {"out_channels": outputs}, 24 + (26 if batchnorm else 6) + 4 * outputs
    )
    if batchnorm:  # variances and epsilons
        for place in (9, 10, 11, 18, 40, 41, 42, 49):
            made["weights"][place] = abs(made["weights"][place])
    return made


def lstm(outputs):
    config = {"input_size": 1, "hidden_size": 3, "num_layers": 1, "out_channels": outputs}
    return document("LSTM", config, 12 * 5 + 6 + 4 * outputs)


def films(shift=True, groups=1):
    return {f"{place}_film": {"active": True, "shift": shift, "groups": groups} for place in PLACES}


def mixer(groups=1, channels=2):
    return {"head1x1": {"active": True, "out_channels": channels, "groups": groups}}


def slimmable(*sizes):
    return {"slimmable": {"method": "slice_channels_uniform", "kwargs": {"allowed_channels": list(sizes)}}}


PRELU = {"type": "PReLU", "negative_slopes": [0.1, -0.2, 0.3, 0.5]}
KNEES = {"type": "LeakyHardtanh", "min_val": -0.1, "max_val": 0.2, "min_slope": 0.3, "max_slope": 0.05}
LAST_HEAD = {"channels": 3, "out_channels": 1, "kernel_sizes": [2, 1, 3], "activation": "Softsign"}
GROUPS = {
    "groups_input": 2,
    "groups_input_mixin": 2,
    "layer1x1": {"active": True, "groups": 2},
    **mixer(2, 4),
}
EXAMPLES = {
    "hard and fast tanh": wavenet(array(activation=["Hardtanh", "Fasttanh"])),
    "swishes": wavenet(array(activation=["SiLU", "Hardswish"])),
    "sigmoid and softsign": wavenet(array(activation=["Sigmoid", "Softsign"])),
    "parameters": wavenet(array(activation=[PRELU, KNEES])),
    "default parameters": wavenet(
        array(activation=["LeakyHardtanh", {"type": "PReLU", "negative_slope": 0.2}])
    ),
    "gating by layer": wavenet(array(gating_mode=["none", "gated"], secondary_activation=[None, "Tanh"])),
    "blended": wavenet(array(gating_mode=["blended"] * 2, activation=PRELU)),
    "bottleneck": wavenet(array(bottleneck=2, head_kernel=3)),
    "no layer1x1": wavenet(array(layer1x1={"active": False, "groups": 1})),
    "FiLM": wavenet(array(gating_mode=["gated", "blended"], **films(), **mixer())),
    "FiLM without shift": wavenet(array(**films(shift=False), **mixer())),
    "a head after the layers": wavenet(array(outputs=2), head=LAST_HEAD),
    "two arrays": wavenet(array(2, activation="SiLU"), array(input_size=4, channels=2, head_kernel=2)),
    "conditioned by a WaveNet": wavenet(array(), condition_dsp=wavenet(array())),
    "conditioned by an LSTM": wavenet(array(condition_size=2), condition_dsp=lstm(2)),
    "conditioned by a ConvNet": wavenet(array(condition_size=2), condition_dsp=convnet(False, "Tanh", 2)),
    "everything at once": wavenet(
        array(2, 2, condition_size=2, gating_mode=["blended", "gated"], **GROUPS, **films(groups=2)),
        head=LAST_HEAD,
        condition_dsp=wavenet(array(2, activation="Softsign")),
    ),
    "ConvNet": convnet(False, "ReLU"),
    "ConvNet with batch normalisation": convnet(True, "Tanh"),
    "slimmable": wavenet(array(4, **slimmable(2, 4)), array(input_size=4, **slimmable(1, 3, 4))),
}
