"""Times whichever ampfit is on the path, for playing.py: python play_ampfit.py BLOCK

For each model's path that it reads, it plays a short round, and prints its speed and a hash of its output.
"""

import hashlib
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np

import ampfit
from ampfit.models.engine import open_stream

ROUND_SAMPLES = 9600

block = int(sys.argv[1])
dry = np.random.default_rng(0).standard_normal((max(1, ROUND_SAMPLES // block), block), np.float32) / 10
out = np.empty_like(dry)
blocks = list(zip(dry, out, strict=True))


@cache
def opened(path):
    model = ampfit.load_model(Path(path))
    return open_stream(model, as_played=True), model.sample_rate


for line in sys.stdin:
    stream, sample_rate = opened(line.rstrip("\n"))
    stream.reset()
    began = time.thread_time()
    for source, target in blocks:
        stream.process(source, target)
    seconds = time.thread_time() - began
    print(dry.size / sample_rate / seconds, hashlib.sha256(out).hexdigest(), flush=True)
