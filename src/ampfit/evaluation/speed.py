"""How fast a model plays."""

import time
from collections.abc import Callable

import numpy as np

from ampfit.models.engine import open_stream
from ampfit.models.model import Model

BLOCK_SAMPLES = 64

_BLOCKS_PER_PASS = 128
_ROUNDS = 4
_ROUND_SECONDS = 0.12  # several ticks of Windows' CPU clock


def times_real_time(model: Model, clock: Callable[[], float] = time.thread_time) -> float:
    """Seconds of audio per second of this thread's CPU time, in small blocks as a live player asks.

    The fastest of a few rounds counts: other programs can only slow a round down.
    """
    stream = open_stream(model)
    noise = 0.1 * np.random.default_rng(0).standard_normal((_BLOCKS_PER_PASS, BLOCK_SAMPLES), np.float32)
    blocks, out = list(noise), np.empty(BLOCK_SAMPLES, np.float32)
    stream.process(blocks[0], out)  # loads the kernels

    def one_round() -> float:
        start, samples = clock(), 0
        while (seconds := clock() - start) < _ROUND_SECONDS:
            for block in blocks:
                stream.process(block, out)
            samples += noise.size
        return samples / model.sample_rate / seconds

    return max(one_round() for _ in range(_ROUNDS))
