"""A tiny capture and tiny networks, which train in a fraction of a second."""

from itertools import count, cycle

import numpy as np

from ampfit.audio.parts import Parts, Segment
from ampfit.config.runtime import Runtime
from ampfit.config.training import ESR_ONLY, PLAIN_TRAINING, LossSettings, Recipe
from ampfit.models.engine import open_stream
from ampfit.models.recurrent import RecurrentSettings
from ampfit.models.wavenet import WaveNetSettings
from ampfit.training.job import Job

RATE = 8000
WAVENET = WaveNetSettings(layers=3, channels=4)
LSTM = RecurrentSettings(hidden=8)


def overdriven(samples, seed):
    """Smoothed noise, and its sound through a lopsided clipper and a short filter."""
    dry = 0.2 * np.convolve(np.random.default_rng(seed).standard_normal(samples), [0.5, 0.3, 0.2])[:samples]
    wet = np.convolve(np.tanh(10 * dry + 0.3) - np.tanh(0.3), [0.2, 0.15, -0.05])[:samples]
    return dry.astype(np.float32), wet.astype(np.float32)


def tiny_parts(change=lambda dry, wet: (dry, wet), train_lengths=(5000, 3000)):
    """The test part is empty, so any use of it fails."""

    def segment(samples, seed):
        dry, wet = change(*overdriven(samples + 200, seed))
        return Segment(f"take{seed}", dry[200:], wet[200:], lead_in=dry[:200])

    train = tuple(segment(samples, seed) for seed, samples in enumerate(train_lengths))
    return Parts(RATE, train, (segment(2000, 100),), ())


def standard_loss(**terms):
    """`loss=standard`, which has no probes, with these terms changed."""
    return LossSettings(**ESR_ONLY.model_dump() | {"stft": 0.01} | terms)


def plain_recipe(loss=None, optimizer=None, **training):
    """`loss=standard` and plain training, with these keys changed."""
    return Recipe(
        loss=standard_loss(**loss or {}),
        optimizer=optimizer or {},
        training=PLAIN_TRAINING | training,
    )


def tiny_recipe(loss=None, optimizer=None, **training):
    small = {"batch": 4, "window_seconds": 0.032, "truncation_samples": 64, "warm_up_samples": 32}
    return plain_recipe(loss, optimizer, **small | training)


def tiny_job(backend="fused", threads=1, **fields):
    return Job(Runtime(device="cpu", backend=backend, threads=threads), **fields)


class Reports(list):
    """An `OnProgress` that keeps what it is given."""

    def __call__(self, progress):
        self.append(progress)

    @property
    def messages(self):
        return [each.message for each in self if each.message]


def same_weights(first, second):
    return first.spec == second.spec and all(
        np.array_equal(weight, second.weights[name]) for name, weight in first.weights.items()
    )


def interrupt_at_point(number):
    points = count(1)

    def on_point(_):
        if next(points) == number:
            raise KeyboardInterrupt

    return on_point


def played_in_blocks(model, dry, sizes=(1, 64, 333, 2000)):
    stream, out, start = open_stream(model), np.empty_like(dry), 0
    for size in cycle(sizes):
        if start >= len(dry):
            return out
        stream.process(dry[start : start + size], out[start : start + size])
        start += size
