"""A model that plays at any sample rate, block by block: alone, or between a sound card's jacks."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import soxr

from ampfit.audio.signal import Samples
from ampfit.config.knobs import Setting
from ampfit.dsp.resampling import ShortResampler, causal_response
from ampfit.models.composite import combine
from ampfit.models.engine import open_stream, timing_correction
from ampfit.models.family import Stream
from ampfit.models.linear import linear_model
from ampfit.models.model import Model

WARM_UP_SAMPLES = 4096
ROUNDING_SAMPLES = 4


@dataclass(frozen=True)
class Patch:
    """A model with the controls around it, and the `setting` of its knobs."""

    model: Model
    as_played: bool = False
    input_gain_db: float = 0.0
    output_gain_db: float = 0.0
    setting: Setting = field(default_factory=dict)
    output_calibration_db: float = 0.0


def with_cabinet(model: Model, cabinet: Model) -> Model:
    response = causal_response(cabinet.weights["response"], cabinet.sample_rate, model.sample_rate)
    return replace(combine("series", model, linear_model(response, model.sample_rate)), match=model.match)


class Player:
    """One channel. When it resamples, its output comes late, and in blocks of other lengths."""

    def __init__(
        self, patch: Patch, sample_rate: int, live: bool = False, stream: Stream | None = None
    ) -> None:
        model_rate = patch.model.sample_rate
        self.resamples = sample_rate != model_rate
        self._stream = stream or open_stream(patch.model.at(patch.setting), patch.as_played)
        self._input_gain = np.float32(10 ** (patch.input_gain_db / 20))
        self._output_gain = np.float32(10 ** ((patch.output_gain_db + patch.output_calibration_db) / 20))
        self.delay = None if live else timing_correction(patch.model, sample_rate)
        offline = partial(soxr.ResampleStream, num_channels=1, quality="VHQ")
        resampler: Any = ShortResampler if live else offline
        self._there, self._back = resampler(sample_rate, model_rate), resampler(model_rate, sample_rate)

    def push(self, dry: Samples, last: bool = False) -> Samples:
        """Joined, the outputs line up with the inputs. With `last`, it also returns what was held back."""
        source = dry * self._input_gain
        if self.resamples:
            source = self._there.resample_chunk(source, last)
        out = np.empty_like(source)
        if len(source):
            self._stream.process(source, out)
        if self.resamples:
            out = self._back.resample_chunk(out, last)
        out *= self._output_gain
        return self.delay.push(out) if self.delay else out

    def reset(self) -> None:
        self._stream.reset()
        self._there.clear()
        self._back.clear()


class LivePlayer:
    """Returns a block of the same length for every block, `delay_samples` late: 0 at the model's own rate."""

    def __init__(self, patch: Patch, sample_rate: int, stream: Stream | None = None) -> None:
        """`stream` plays in the place of the patch's own, at the model's rate."""
        self._player = Player(patch, sample_rate, live=True, stream=stream)
        # This loads the kernels before the first deadline, and shows how much the resamplers hold back.
        held_back = WARM_UP_SAMPLES - len(self._player.push(np.zeros(WARM_UP_SAMPLES, np.float32)))
        rounding = ROUNDING_SAMPLES * math.ceil(sample_rate / patch.model.sample_rate)
        self.delay_samples = held_back + rounding if held_back else 0
        self._player.reset()
        self._ready = np.zeros(self.delay_samples, np.float32)

    def __call__(self, inputs: Samples, outputs: Samples) -> None:
        """Both are frames x channels. The one input goes to every output."""
        ready = np.concatenate([self._ready, self._player.push(inputs[:, 0])])
        now, self._ready = ready[: len(inputs)], ready[len(inputs) :]
        if np.isfinite(now).all():
            outputs[: len(now)] = now[:, None]
        else:  # a recurrent state would otherwise stay broken for ever
            self._player.reset()
            self._ready = np.zeros(self.delay_samples, np.float32)
