"""Times whichever ampfit is on the path, for throughput.py: python step_ampfit.py THREADS

For each network's settings that it reads, as JSON, it trains for a short round, and prints samples a second.
"""

import json
import sys
import time
from functools import lru_cache
from itertools import count, islice

import numpy as np
from threadpoolctl import threadpool_limits

from ampfit.audio.parts import Parts, Segment
from ampfit.config.training import Recipe
from ampfit.models.table import FAMILIES
from ampfit.training.backend import Backend
from ampfit.training.job import Job
from ampfit.training.loop import Step
from ampfit.training.network import stepper_for
from ampfit.training.setup import set_up

ROUND_STEPS = 20  # with one renewal of SOAP's eigenbases
LOSS = {"stft": 0.01, "relative_stft": 0, "silence": 0, "hot_input": 0, "aliasing": 0}  # loss=standard
RATE, DONE = 1e-4, 0.3

threads = int(sys.argv[1])
clock = time.process_time if threads == 1 else time.perf_counter
dry = np.random.default_rng(0).standard_normal(60 * 48_000, np.float32) / 10
part = (Segment("noise", dry, np.tanh(5 * dry)),)
parts = Parts(48_000, part, part, part)


@lru_cache(maxsize=1)
def training(line):
    settings = json.loads(line)
    setup = set_up(parts, FAMILIES[settings["family"]].settings(**settings), Recipe(loss=LOSS), Job())
    stepper, _ = stepper_for(setup, Backend(True, "cpu", threads))
    steps = (stepper.step(Step(index, RATE, DONE)) for index in count())
    list(islice(steps, ROUND_STEPS))
    return setup.shape.batch * setup.shape.chunk, steps


for line in sys.stdin:
    with threadpool_limits(1, user_api="blas"):
        samples, steps = training(line)
        began = clock()
        list(islice(steps, ROUND_STEPS))
        print(ROUND_STEPS * samples / (clock() - began), flush=True)
