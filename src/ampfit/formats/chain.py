"""A model as players hold it: one network, one impulse response, or one of each in series."""

from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.formats.base import UnsupportedModel
from ampfit.models.engine import play
from ampfit.models.family import Affine, NetworkSpec, Weights, fold
from ampfit.models.linear import linear_model
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

REMEDY = "`ampfit render` and `ampfit play` play it. For a player, train with model=linear or model=a2."
_HAS_OFFSET = f"An impulse response cannot hold this model's constant offset. {REMEDY}"


@dataclass(frozen=True)
class Chain:
    network: Model
    response: Model
    response_first: bool

    def play(self, dry: Samples, response: Model) -> Samples:
        """As two players would, one after the other. `response` may have another rate than the network."""
        rate = self.network.sample_rate
        # Silence comes first, so that the filter has settled on the network's idle offset.
        rest = len(response.weights["response"]) * rate // response.sample_rate + rate // 100
        signal = np.pad(dry, (rest, 0))
        for member in (response, self.network) if self.response_first else (self.network, response):
            signal = play(member, signal, rate)
        return signal[rest:]


def as_chain(model: Model) -> Chain:
    """A composite as a network and a filter without bias, which together play the same."""
    if model.spec.kind == "parallel":
        raise UnsupportedModel(
            f"This model adds up parts that run side by side, and no player does that. {REMEDY}"
        )
    if len(model.members()) == 2:
        first, second = model.members()
        if isinstance(first.spec, NetworkSpec) and second.spec.kind == "linear":
            return _network_then_response(first.spec, first.weights, second)
        if first.spec.kind == "linear" and isinstance(second.spec, NetworkSpec):
            if first.weights["bias"].any():
                raise UnsupportedModel(_HAS_OFFSET)
            return Chain(second, first, response_first=True)
    raise UnsupportedModel(
        f"Players hold one network and one impulse response, and this model has other parts. {REMEDY}"
    )


def _network_then_response(spec: NetworkSpec, weights: Weights, linear: Model) -> Chain:
    """The filter's bias moves into the network, and the skip path's gain into the filter.

    A WAV file has no bias, and players fix the sign or the level of a skip path.
    """
    bias, response = float(linear.weights["bias"][0]), linear.weights["response"]
    dc_gain = float(response.sum(dtype=np.float64))
    if bias and (abs(bias) > abs(dc_gain) or not spec.has_output_bias):
        raise UnsupportedModel(_HAS_OFFSET)
    gain = (spec.skip_gain if isinstance(spec, RecurrentSpec) else 0.0) or 1.0
    after = Affine(1 / gain, bias / dc_gain / gain if bias else 0.0)
    network = Model(*fold(spec, weights, Affine(), after), linear.sample_rate)
    return Chain(network, linear_model(response * np.float32(gain), linear.sample_rate), response_first=False)
