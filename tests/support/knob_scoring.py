"""A pedal whose curves are known in closed form, as a model with knobs, and captures of it."""

import numpy as np
from support.scoring import RATE, plucks

from ampfit.audio.parts import Parts, Segment
from ampfit.config.knobs import Knob
from ampfit.models.cascade import CascadeSpec
from ampfit.models.composite import combine
from ampfit.models.engine import play
from ampfit.models.knobs.network import KnobNetworkSpec
from ampfit.models.model import Model
from ampfit.models.recurrent import RecurrentSpec

GAIN, TONE = Knob(name="gain", low=1, high=9), Knob(name="tone", low=0, high=10)


def _zeros(network, knob, moved):
    spec = KnobNetworkSpec(network=network, knobs=(knob,), moved=moved)
    return spec, {name: np.zeros(shape, np.float32) for name, shape in spec.shapes().items()}


def pedal(gain=GAIN, tone=TONE):
    """tanh(tanh(gain x)), then a fixed filter, then the taps (1, -0.08 tone)."""
    clipper, weights = _zeros(RecurrentSpec(cell="lstm", hidden=1), gain, ("0.weight_ih",))
    weights["0.bias_ih"][:] = 40, -40, 0, 40  # all gates open, and no memory
    weights["0.weight_ih"][2], weights["knobs.0.weight_ih"][0, 2], weights["head.weight"][:] = 5, 4, 1
    linear, taps = _zeros(CascadeSpec(stages=1, channels=4, taps=2), tone, ("fir.weight",))
    taps["input.weight"][0, 1], taps["head.weight"][:] = 1, 0.2
    taps["fir.weight"][0], taps["knobs.fir.weight"][0, 0] = (-0.4, 1), (-0.4, 0)
    return combine("series", Model(clipper, weights, RATE), Model(linear, taps, RATE))


def knob_parts(trained, left_out=(), levels=None, untested=(), model=None):
    """The same 4 s at each pair of values. `levels` scales the wet signal at some, for a known error."""
    model, dry = model or pedal(), plucks(4)

    def segments(pairs, start, end):
        for pair in pairs:
            setting = dict(zip((knob.name for knob in model.knobs), pair, strict=True))
            wet = play(model.at(setting), dry[: end * RATE]) * np.float32((levels or {}).get(pair, 1))
            span = slice(start * RATE, end * RATE)
            yield Segment(str(pair), dry[span], wet[span], dry[: span.start][-RATE:], setting=setting)

    tested = [pair for pair in trained if pair not in untested]
    parts = (segments(trained, 0, 1), segments(tested, 1, 2), segments(tested, 2, 4))
    return Parts(RATE, *map(tuple, parts), model.knobs, tuple(segments(left_out, 2, 4)))
