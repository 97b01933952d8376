"""Notes to audio."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ampfit.audio.signal import Samples
from ampfit.config.synth import RANDOM_SECONDS, SourceSettings
from ampfit.synth import strings
from ampfit.synth.filters import Wave, amplitude
from ampfit.synth.notes import Note, random_performance


@dataclass(frozen=True)
class Voice:
    play: Callable[[float, float, int, int, Generator], Wave]  # hz, velocity, length, sample rate, random
    release_seconds: float
    chords: bool = True


_VOICES = {
    "guitar": Voice(strings.guitar, 0.06),
}


def render_source(settings: SourceSettings, root: Path = Path()) -> Samples:
    voice = _VOICES[settings.instrument]
    seconds = settings.seconds or RANDOM_SECONDS
    notes = random_performance(seconds, np.random.default_rng(settings.seed), voice.chords)
    return _mix(notes, voice, seconds, settings)


def _mix(notes: Sequence[Note], voice: Voice, seconds: float, settings: SourceSettings) -> Samples:
    rate = settings.sample_rate
    mix = np.zeros(round(seconds * rate))
    release = _fade_out(round(voice.release_seconds * rate))
    for index, note in enumerate(notes):
        start, held = round(note.start_seconds * rate), round(note.held_seconds * rate)
        length = min(held + len(release), len(mix) - start)
        if length > 0:
            wave = voice.play(
                note.hz, note.velocity, length, rate, np.random.default_rng([settings.seed, 1, index])
            )
            wave[held:] *= release[: max(0, length - held)]
            mix[start : start + length] += note.velocity**2 * wave
    ending = _fade_out(min(len(mix), rate // 200))
    mix[len(mix) - len(ending) :] *= ending
    mix *= amplitude(settings.peak_dbfs) / (np.abs(mix).max() or 1)
    return mix.astype(np.float32)


def _fade_out(length: int) -> Wave:
    return np.cos(np.linspace(0, np.pi / 2, length)) ** 2
