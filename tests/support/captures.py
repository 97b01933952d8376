"""Simulated captures whose true latency is known."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soundfile
from scipy import signal

from ampfit.capture.align.alignment import align
from ampfit.capture.capture import Capture, Take
from ampfit.config.capture import AlignSettings
from ampfit.config.effects import EFFECTS
from ampfit.config.synth import SourceSettings
from ampfit.synth.chain import apply_chain
from ampfit.synth.source import render_source

RATE = 48_000


def read_only(samples):
    samples = np.asarray(samples, np.float32)
    samples.flags.writeable = False
    return samples


@cache
def guitar(seconds=5, seed=1):
    return read_only(render_source(SourceSettings(seconds=seconds, seed=seed)))


def through(dry, effect, **settings):
    return apply_chain(dry, RATE, [EFFECTS[effect](**settings)])


def hiss(length, level, seed=0):
    return (level * np.random.default_rng(seed).standard_normal(length)).astype(np.float32)


def overdriven(dry):
    """Cheap to make, and its onset is at zero."""
    wet = 0.4 * signal.lfilter([0.3], [1, -0.7], np.tanh(12 * dry))
    return read_only(wet + hiss(len(dry), 1e-5))


def delayed(samples, latency_samples):
    if latency_samples < 0:
        return samples[-latency_samples:]
    return np.concatenate([np.zeros(latency_samples, np.float32), samples])


def capture_of(*pairs, rate=RATE):
    takes = (Take(f"take{n}", read_only(dry), read_only(wet)) for n, (dry, wet) in enumerate(pairs, 1))
    return Capture(rate, tuple(takes))


def aligned(*pairs, rate=RATE, **settings):
    """Without the warning that these captures earn by being short."""
    capture = align(capture_of(*pairs, rate=rate), AlignSettings(**settings))
    return replace(capture, findings=tuple(item for item in capture.findings if item.code != "little_audio"))


def codes(result):
    return [item.code for item in result.findings]


def record_clipper(folder, drive, seconds=8):
    random = np.random.default_rng(0)
    dry = (
        0.1
        * random.standard_normal(seconds * 16_000)
        * np.repeat(random.uniform(0.05, 1, 10 * seconds), 1600)
    )
    folder.mkdir(exist_ok=True)
    soundfile.write(folder / "dry.wav", dry, 16_000, "FLOAT")
    soundfile.write(folder / "wet.wav", np.r_[np.zeros(50), 0.5 * np.tanh(drive * dry)], 16_000, "FLOAT")
    return folder / "dry.wav", folder / "wet.wav"


def gives(finding, value, **tolerance):
    """Whether one of the numbers in a finding's message is this value."""
    numbers = re.findall(r"\d+(?:\.\d+)?", finding.message)
    return any(float(number) == pytest.approx(value, **tolerance) for number in numbers)


def phased(samples, rate_hz, octaves=2):
    """Through four all-passes that sweep around 800 Hz, mixed with their input."""
    shifted, states = [], np.zeros((4, 1))
    for index, block in enumerate(samples.reshape(-1, RATE // 50)):
        corner = np.tan(np.pi * 800 / RATE * 2 ** (octaves * np.sin(2 * np.pi * rate_hz * index / 50)))
        taps = [(corner - 1) / (corner + 1), 1]
        for stage in range(4):
            block, states[stage] = signal.lfilter(taps, taps[::-1], block, zi=states[stage])
        shifted.append(block)
    return samples + np.concatenate(shifted)


def slow(*values):
    """A case for `make test-services`."""
    return pytest.param(*values, marks=pytest.mark.services)
