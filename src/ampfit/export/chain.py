"""A model as players hold it: one network, one impulse response, or one of each in series."""

from dataclasses import dataclass, replace

import numpy as np

from ampfit.export.impulse_response import linear_model
from ampfit.export.misfit import Misfit
from ampfit.models.model import Model, combine
from ampfit.models.spec import RecurrentSpec

NETWORKS = ("wavenet", "recurrent")
REMEDY = "`ampfit render` and `ampfit play` play it. For a player, train with model=linear or model=a2."


@dataclass(frozen=True)
class Chain:
    network: Model
    response: Model
    response_first: bool

    def model(self) -> Model:
        members = (self.response, self.network) if self.response_first else (self.network, self.response)
        return combine("series", *members)


def as_chain(model: Model) -> Chain:
    """A composite as a network and a filter without bias, which together play the same."""
    members = model.members()
    kinds = [member.spec.kind for member in members]
    if model.spec.kind == "parallel":
        raise Misfit(f"This model adds up parts that run side by side, and no player does that. {REMEDY}")
    if len(kinds) == 2 and kinds[0] in NETWORKS and kinds[1] == "linear":
        return _with_unity_skip(
            Chain(_absorb_bias(*members), _without_bias(members[1]), response_first=False)
        )
    if (
        len(kinds) == 2
        and kinds[1] in NETWORKS
        and kinds[0] == "linear"
        and not members[0].weights["bias"].any()
    ):
        return Chain(members[1], members[0], response_first=True)
    raise Misfit(f"Players hold one network and one impulse response, and this model has more. {REMEDY}")


def _without_bias(linear: Model) -> Model:
    return linear_model(linear.weights["response"], linear.sample_rate)


def _absorb_bias(network: Model, linear: Model) -> Model:
    """A WAV file has no bias, but an offset before the filter comes out as one, times its DC gain."""
    bias, response = float(linear.weights["bias"][0]), linear.weights["response"]
    if not bias:
        return network
    spec, dc_gain = network.spec, float(response.sum(dtype=np.float64))
    name, scale = (
        (f"{len(spec.arrays) - 1}.head.bias", spec.head_scale)
        if spec.kind == "wavenet"
        else ("head.bias", 1.0)
    )
    if name not in network.weights or abs(bias) > abs(dc_gain) or not scale:
        raise Misfit("An impulse response cannot hold this model's constant offset. Train with model=a2.")
    moved = network.weights[name] + np.float32(bias / dc_gain / scale)
    return replace(network, weights={**network.weights, name: moved})


def _with_unity_skip(chain: Chain) -> Chain:
    """Players fix the skip path's sign or level, and the impulse response can carry both instead."""
    network, spec = chain.network, chain.network.spec
    if not isinstance(spec, RecurrentSpec) or not spec.skip_gain:
        return chain
    gain = np.float32(spec.skip_gain)
    head = {name: network.weights[name] / gain for name in ("head.weight", "head.bias")}
    return replace(
        chain,
        network=Model(
            spec.model_copy(update={"skip_gain": 1.0}), {**network.weights, **head}, network.sample_rate
        ),
        response=linear_model(chain.response.weights["response"] * gain, network.sample_rate),
    )
