"""The transfer set: dry audio that was never recorded, with the teachers' output as its wet audio.

A network goes wrong on playing that is unlike the training part: denser, higher or brighter. So the dry audio
is a collage of short excerpts, stacked into chords, transposed and filtered.
"""

import math
import threading
from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, rfft

from ampfit.audio.parts import Part, Segment
from ampfit.audio.signal import Samples
from ampfit.config.knobs import Knob, Setting
from ampfit.kernels.threads import Workers, available_cpus
from ampfit.models.engine import play_rows
from ampfit.models.model import Model
from ampfit.training.job import Job
from ampfit.training.probes import TONE_HZ, log_uniform

Ensemble = Sequence[tuple[float, Model]]  # teachers, each with its weight in the mean

MOST_SECONDS = 300.0  # 125 MB at 48 kHz, however long the capture
_COLLAGE_SECONDS, _TONE_SECONDS, _LEAD_IN_SECONDS = 2.0, 0.2, 0.15
_COLLAGES_A_TONE = 2
_GRAINS = {0.05: 0.7, 0.1: 0.25, 0.4: 0.05}  # seconds, and how often
_VOICES = {1: 0.4, 2: 0.3, 3: 0.2, 4: 0.1}
_SEMITONES, _GAIN_DB, _TILT_DB_AN_OCTAVE = (-5.0, 14.0), (-10.0, 5.0), (-2.0, 7.0)
_RIPPLE_DB, _RIPPLES, _FILTERED_HZ = 5.0, 8, (40.0, 5000.0)
_QUIET_SHARE, _QUIET_DB = 0.3, (-50.0, 0.0)  # mutes and swells: a fuzz is loud there too
_HOTTEST = 1.5  # times the recording's peak. Beyond it the teachers only guess
_AT_AN_END = 0.06
_FADE_SAMPLES = 128
_ROWS_AT_ONCE = 16


def make_transfer_set(
    part: Part, sample_rate: int, ensemble: Ensemble, seconds: float, seed: Sequence[int], job: Job
) -> Part:
    """About `seconds` of collages, and some tones whose aliases are removed. Each has its own setting."""
    count = math.ceil(min(seconds, MOST_SECONDS) / _COLLAGE_SECONDS)
    lead, period = round(_LEAD_IN_SECONDS * sample_rate), round(_TONE_SECONDS * sample_rate / 2)
    source = _Augmenter(part, sample_rate, np.random.default_rng(seed))
    collages = np.empty((count, lead + round(_COLLAGE_SECONDS * sample_rate)), np.float32)
    for row in range(count):
        collages[row] = source.collage(collages.shape[1])
        job.advance(0.45 * row / count)
    cycles = [source.cycles(period) for _ in range(math.ceil(count / _COLLAGES_A_TONE))]
    tones = np.stack([source.tone(each / period, lead + 2 * period) for each in cycles])
    knobs = max((teacher.knobs for _, teacher in ensemble), key=len)
    settings = [source.setting(knobs) for _ in range(count + len(tones))]
    of_tones = _played(ensemble, tones, settings[count:], sample_rate, job.phase(0.45, 0.5))
    outputs = (
        *_played(ensemble, collages, settings[:count], sample_rate, job.phase(0.5, 1)),
        *map(without_aliases, of_tones, cycles, [period] * len(cycles)),
    )
    return tuple(
        Segment("transfer", dry[lead:], wet[lead:], dry[:lead], setting=setting)
        for dry, wet, setting in zip((*collages, *tones), outputs, settings, strict=True)
    )


def without_aliases(output: Samples, cycles: int, period: int) -> Samples:
    """Only the harmonics of the output for a tone of `cycles` in `period` samples (Carson et al. 2025)."""
    spectrum = np.fft.rfft(np.roll(output[-period:], len(output) % period))
    spectrum[np.arange(len(spectrum)) % cycles > 0] = 0
    return np.resize(np.fft.irfft(spectrum, period), len(output)).astype(np.float32)


def _played(
    ensemble: Ensemble, dry: Samples, settings: Sequence[Setting], sample_rate: int, job: Job
) -> Samples:
    threads = job.runtime.threads or available_cpus()
    wet, stop = np.zeros_like(dry), threading.Event()

    def play_share(worker: int) -> None:
        for first in range(worker * _ROWS_AT_ONCE, len(dry), threads * _ROWS_AT_ONCE):
            if stop.is_set():
                return
            if worker == 0:  # which is the caller's thread
                job.advance(first / len(dry))
            rows = slice(first, first + _ROWS_AT_ONCE)
            for share, teacher in ensemble:
                wet[rows] += np.float32(share) * play_rows(teacher, dry[rows], sample_rate, settings[rows])

    Workers(threads).run(play_share, stop.set)
    return wet


class _Augmenter:
    def __init__(self, part: Part, sample_rate: int, generator: np.random.Generator) -> None:
        self._part, self._rate, self._generator = part, sample_rate, generator
        self._ends = np.cumsum([len(segment.dry) for segment in part])
        self._peak = max(float(max(each.dry.max(initial=0), -each.dry.min(initial=0))) for each in part)

    def collage(self, length: int) -> Samples:
        grains, total = [], 0
        while total < length:
            grains.append(self._grain(1 << math.floor(math.log2(self._drawn(_GRAINS) * self._rate))))
            total += len(grains[-1])
        return np.concatenate(grains)[:length]

    def setting(self, knobs: Sequence[Knob]) -> Setting:
        """A knob's ends are drawn more often than other values, since a fit is at its worst there."""
        draws = zip(knobs, self._generator.random(len(knobs)).tolist(), strict=True)
        return {
            knob.name: knob.positions[int(draw * len(knob.positions))]
            if knob.positions
            else float(np.interp(draw, (_AT_AN_END, 1 - _AT_AN_END), (knob.low, knob.high)))
            for knob, draw in draws
        }

    def cycles(self, period: int) -> int:
        """How many cycles a tone has in `period` samples, such that no alias falls on a harmonic."""
        cycles = max(2, round(log_uniform(self._generator, *TONE_HZ) * period / max(self._rate, 44100)))
        while math.gcd(cycles, period) > 1:
            cycles += 1
        return cycles

    def tone(self, cycles_a_sample: float, length: int) -> Samples:
        amplitude = log_uniform(self._generator, 0.1, 1.0) * self._peak
        return np.asarray(amplitude * np.sin(2 * np.pi * cycles_a_sample * np.arange(length)), np.float32)

    def _grain(self, length: int) -> Samples:
        """About as loud as its loudest voice was."""
        uniform = self._generator.uniform
        voices = [self._voice(length) for _ in range(int(self._drawn(_VOICES)))]
        from_end = np.minimum(np.arange(length), np.arange(length)[::-1])
        fades = np.minimum(from_end / min(_FADE_SAMPLES, length / 4), 1).astype(np.float32)
        octaves = np.log2(np.fft.rfftfreq(length, 1 / self._rate).clip(*_FILTERED_HZ))
        knots = np.linspace(octaves[0], octaves[-1], _RIPPLES)
        decibels = uniform(*_TILT_DB_AN_OCTAVE) * (knots - knots.mean())
        decibels += self._generator.normal(0, _RIPPLE_DB, _RIPPLES)
        gains = (10 ** (np.interp(octaves, knots, decibels) / 20)).astype(np.float32)
        grain: Samples = irfft(rfft(sum(voices) * fades) * gains) * fades
        level = max(voice.std() for voice in voices) * 10 ** (uniform(*_GAIN_DB) / 20)
        gain = min(level / (grain.std() + 1e-20), _HOTTEST * self._peak / (np.abs(grain).max() + 1e-20))
        if self._generator.random() < _QUIET_SHARE:
            grain *= 10 ** (np.linspace(uniform(*_QUIET_DB), uniform(*_QUIET_DB), length) / 20)
        return grain * np.float32(gain)

    def _voice(self, length: int) -> Samples:
        """Interpolating linearly is crude, but any input will do, so long as the teachers get the same."""
        generator = self._generator
        speed = 2 ** (generator.uniform(*_SEMITONES) / 12)
        dry = self._part[np.searchsorted(self._ends, generator.integers(self._ends[-1]), side="right")].dry
        needed = math.ceil(length * speed)
        excerpt = dry[generator.integers(max(len(dry) - needed, 1)) :][:needed]
        voice = np.interp(speed * np.arange(length), np.arange(len(excerpt)), excerpt, right=0)
        return np.asarray(voice if generator.random() < 0.5 else -voice, np.float32)

    def _drawn(self, chances: dict[float, float] | dict[int, float]) -> float:
        edges = np.cumsum(list(chances.values()))[:-1]
        return list(chances)[np.searchsorted(edges, self._generator.random())]
