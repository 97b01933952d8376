"""Playing a model between a sound card's input and its outputs."""

import math

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.playback.player import Patch, Player

WARM_UP_SAMPLES = 4096
ROUNDING_SAMPLES = 4


class LivePlayer:
    """Answers every block with one of the same length, `delay_samples` late: 0 at the model's own rate."""

    def __init__(self, patch: Patch, sample_rate: int) -> None:
        self._player = Player(patch, sample_rate, live=True)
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
