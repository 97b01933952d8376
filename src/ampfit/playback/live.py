"""Playing a model between a sound card's input and its outputs."""

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.playback.player import Patch, Player

PROBE_FRAMES = 16
PROBE_SECONDS = 2


class LivePlayer:
    """Answers every block with one of the same length, `delay_samples` late: 0 at the model's own rate."""

    def __init__(self, patch: Patch, sample_rate: int) -> None:
        self._player = Player(patch, sample_rate, quality="HQ")
        self.delay_samples = _longest_wait(self._player, sample_rate) if self._player.resamples else 0
        self._player.push(np.zeros(4096, np.float32))  # loads the kernels before the first deadline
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


def _longest_wait(player: Player, sample_rate: int) -> int:
    """The resamplers answer in bursts. This much in hand bridges every gap between them."""
    silence = np.zeros(PROBE_FRAMES, np.float32)
    answers = [len(player.push(silence)) for _ in range(PROBE_SECONDS * sample_rate // PROBE_FRAMES)]
    return int(np.cumsum(PROBE_FRAMES - np.array(answers)).max()) + 2 * PROBE_FRAMES
