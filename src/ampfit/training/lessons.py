"""What a student trains on: the recording, and its teachers' answers to dry audio that was never recorded."""

import math
from collections.abc import Sequence

import numpy as np

from ampfit.audio.parts import Part, Segment
from ampfit.audio.signal import Samples
from ampfit.dsp.resampling import resample
from ampfit.kernels.threads import Workers
from ampfit.models.engine import play_part
from ampfit.models.model import Model
from ampfit.training.batches import Normalisation, Shape, cut_batch, spread_places
from ampfit.training.probes import TONE_HZ, log_uniform

MOST_SECONDS = 600.0  # 250 MB at 48 kHz, however long the capture
LESSON_SECONDS, _LEAD_IN_SECONDS = 1.0, 0.15
_SEMITONES = 5.0
_GAIN_DB, _HOT_DB = (-8.0, 4.0), (4.0, 14.0)
_TILT, _TILT_HZ = 0.7, (200.0, 2000.0)  # the most of a low-pass that is added or taken away, and its corner
_CYCLE = 32  # of so many lessons, one is a tone, one ends in silence and two are hot
_TONE_TURN, _SILENT_TURN, _HOT_TURNS = 7, 15, (3, 23)
_TONE_SAMPLES = 4096


def make_lessons(
    part: Part, sample_rate: int, teachers: Sequence[Model], seconds: float, seed: int, threads: int
) -> Part:
    """About `seconds` of lessons, answered with the mean of the teachers' outputs."""
    count = math.ceil(min(seconds, MOST_SECONDS) / LESSON_SECONDS)
    length, lead = (round(each * sample_rate) for each in (LESSON_SECONDS, _LEAD_IN_SECONDS))
    generator = np.random.default_rng([seed, 4])
    drawn = [_dry(part, sample_rate, lead + length, number, generator) for number in range(count)]
    wet = np.zeros((count, length), np.float32)
    lessons = [Segment("lesson", dry[lead:], wet[row], dry[:lead]) for row, (dry, _) in enumerate(drawn)]

    def answer(worker: int) -> None:
        for first in range(worker * _CYCLE, count, threads * _CYCLE):
            rows = slice(first, first + _CYCLE)
            for teacher in teachers:
                played = play_part(teacher, tuple(lessons[rows]), sample_rate)
                wet[rows] += played.reshape(-1, length) / len(teachers)

    Workers(threads).run(answer)
    for row, (_, cycles) in enumerate(drawn):
        if cycles:
            wet[row] = without_aliases(wet[row], cycles, min(_TONE_SAMPLES, length))
    return tuple(lessons)


def with_recording(lessons: Part, recorded: Part, share: float) -> Part:
    """The recording is repeated, which costs no memory, until it is `share` of the whole or more."""
    taught, heard = (sum(len(segment.wet) for segment in part) for part in (lessons, recorded))
    return (*lessons, *recorded * math.ceil(share / (1 - share) * taught / heard))


def without_aliases(answer: Samples, cycles: int, period: int) -> Samples:
    """Only the harmonics of the answer to a tone of `cycles` in `period` samples (Carson et al. 2025)."""
    spectrum = np.fft.rfft(np.roll(answer[-period:], len(answer) % period))
    spectrum[np.arange(len(spectrum)) % cycles > 0] = 0
    return np.resize(np.fft.irfft(spectrum, period), len(answer)).astype(np.float32)


def _dry(
    part: Part, rate: int, length: int, number: int, generator: np.random.Generator
) -> tuple[Samples, int]:
    """With its cycles in a period if it is a tone, and else 0."""
    turn, dry = number % _CYCLE, _altered(part, rate, length, generator)
    if turn == _TONE_TURN:
        period = min(_TONE_SAMPLES, round(LESSON_SECONDS * rate))
        cycles = max(2, round(log_uniform(generator, *TONE_HZ) * period / max(rate, 44100)))
        while math.gcd(cycles, period) > 1:
            cycles += 1
        tone = np.percentile(np.abs(dry), 99) * np.sin(2 * np.pi * cycles / period * np.arange(length))
        return tone.astype(np.float32), cycles
    if turn == _SILENT_TURN:
        dry[length // 2 :] = 0
    gain = 10 ** (generator.uniform(*(_HOT_DB if turn in _HOT_TURNS else _GAIN_DB)) / 20)
    return dry * np.float32(gain * generator.choice([-1, 1])), 0


def _altered(part: Part, rate: int, length: int, generator: np.random.Generator) -> Samples:
    """An excerpt at another speed, darker or brighter, and as loud as it was."""
    from scipy.signal import lfilter

    speed = 2 ** (generator.uniform(-_SEMITONES, _SEMITONES) / 12)
    needed = math.ceil(length * speed) + 1
    places = spread_places(part, 1, needed, generator)
    excerpt = cut_batch(part, places, Shape(1, 0, needed), Normalisation()).dry[0]
    dry = resample(np.resize(excerpt[: places[0, 2]], needed), rate * speed, rate)[:length]
    pole = math.exp(-2 * math.pi * log_uniform(generator, *_TILT_HZ) / rate)
    low, tilt = lfilter([1 - pole], [1, -pole], dry), generator.uniform(-_TILT, _TILT)
    tilted = (1 + tilt) * low + (1 - tilt) * (dry - low)
    return np.asarray(tilted * (dry.std() / max(tilted.std(), 1e-12)), np.float32)
