"""The streaming engine: every model plays block by block, with carried state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ampfit.audio.parts import Part, Segment
from ampfit.audio.signal import Samples
from ampfit.config.knobs import Setting
from ampfit.dsp.resampling import Delay, resample
from ampfit.models.family import NetworkSpec, Stream
from ampfit.models.knobs.network import KnobNetworkSpec
from ampfit.models.model import Model, flatten

_ROW_BLOCK = 256


def open_stream(model: Model, as_played: bool = False) -> Stream:
    """`as_played` uses the approximate tanh and sigmoid of NAM's plugin. Knobs must be set first."""
    model = model.at(None)
    return model.spec.stream(model.weights, model.sample_rate, as_played)


def play(model: Model, dry: Samples, sample_rate: int | None = None, as_played: bool = False) -> Samples:
    """Play a whole signal. At another `sample_rate` than the model's, resample there and back."""
    return _play(open_stream(model, as_played), model, dry, sample_rate or model.sample_rate)


def play_part(model: Model, part: Part, sample_rate: int, as_played: bool = False) -> Samples:
    """The model's output for `joined_dry(part)`. Each segment is played whole, after its lead-in."""
    outputs, stream, setting = [], None, None
    for segment in part:
        if stream is None or (model.knobs and segment.setting != setting):
            setting = segment.setting
            stream = open_stream(model.at(setting) if model.knobs else model, as_played)
        stream.reset()
        dry = np.concatenate([segment.lead_in, segment.dry])
        outputs.append(_play(stream, model, dry, sample_rate)[len(segment.lead_in) :])
    return np.concatenate(outputs)


def play_rows(model: Model, dry: Samples, sample_rate: int, settings: Sequence[Setting]) -> Samples:
    """The output for each row of `dry` at its setting, from rest or nearly.

    A network with state plays them all at once.
    """
    spec = model.spec
    if (
        isinstance(spec, NetworkSpec)
        and spec.carries_state
        and not spec.fused_obstacle()
        and sample_rate == model.sample_rate
        and not (model.match and model.match.delay_seconds)
    ):
        passes: Any = spec.fused(len(dry), _ROW_BLOCK, 1, False)
        if isinstance(spec, KnobNetworkSpec):
            passes.turn(np.stack([spec.inputs(setting) for setting in settings]))
        weights = flatten(spec, model.weights)
        blocks = np.split(dry, range(_ROW_BLOCK, dry.shape[1], _ROW_BLOCK), axis=1)
        return np.hstack([passes.forward(weights, block).copy() for block in blocks])
    rows = tuple(Segment("row", row, row, setting=each) for row, each in zip(dry, settings, strict=True))
    return play_part(model, rows, sample_rate).reshape(dry.shape)


def timing_correction(model: Model, sample_rate: int) -> Delay | None:
    """For the output of a model that is early or late against its capture. A stream does not apply it."""
    late = model.match.delay_samples(sample_rate) if model.match else 0
    return Delay(-late) if late else None


def _play(stream: Stream, model: Model, dry: Samples, sample_rate: int) -> Samples:
    delay = timing_correction(model, sample_rate)
    dry = np.pad(dry, (0, delay.lookahead)) if delay else dry
    # The kernels are compiled for writable arrays, and a capture on disk is mapped read-only.
    source = resample(np.require(dry, np.float32, ["C", "W", "E"]), sample_rate, model.sample_rate)
    out = np.empty_like(source)
    stream.process(source, out)
    out = resample(out, model.sample_rate, sample_rate)[: len(dry)]
    out = out if len(out) == len(dry) else np.pad(out, (0, len(dry) - len(out)))
    return delay.push(out) if delay else out
