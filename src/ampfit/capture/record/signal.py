"""ampfit's own capture signal: what `record` sends through a device, and people reamp in a DAW."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ampfit.audio.files import read_mono
from ampfit.audio.signal import Samples
from ampfit.config.synth import SourceSettings
from ampfit.dsp.resampling import resample
from ampfit.errors import AudioError, ConfigError
from ampfit.synth.filters import Wave, amplitude
from ampfit.synth.source import render_source

DEFAULT_SECONDS, MIN_SECONDS = 120.0, 10.0
FILE_LEVEL_DBFS = -3.0  # of a signal that is written for a DAW
BLIP_SECONDS = (1.0, 1.5)  # after a second of silence, which shows the noise floor
OPENING_SECONDS = 2.0
SWEEP_LEVELS_DB = (-36.0, -18.0, -3.0)
NOISE_LEVELS_DB = (-40.0, -26.0, -12.0, 0.0)
PLAYING_LEVELS_DB = (0.0, -4.0, 0.0, -12.0)  # a guitar's volume knob, turned between phrases
LOWEST_HZ, HIGHEST_HZ = 30.0, 16000.0
FADE_SECONDS = 0.01
SETTING_SECONDS, MIN_SETTING_SECONDS = 20.0, 5.0
SETTING_OPENING_SECONDS = 1.5


@dataclass(frozen=True)
class Section:
    name: str
    samples: Wave


def capture_sections(seconds: float, sample_rate: int) -> list[Section]:
    """Test signals and both copies of the passage lie in the first 60%, which is trained on.

    The rest is playing alone, so that validation and test scores say how the model does on a guitar.
    """
    if seconds < MIN_SECONDS:
        raise ConfigError(f"The capture signal needs at least {MIN_SECONDS:g} s. Raise --seconds.")
    total = round(seconds * sample_rate)
    unit = total // 100
    passage = Section("passage", _playing(4 * unit, sample_rate, seed=0))
    sections = [
        Section("blips", _blips(sample_rate)),
        passage,
        *(Section("sweep", _sweep(2 * unit, sample_rate) * amplitude(level)) for level in SWEEP_LEVELS_DB),
        *(
            Section("noise", noise_burst(unit, sample_rate, seed) * amplitude(level))
            for seed, level in enumerate(NOISE_LEVELS_DB)
        ),
    ]
    before = total // 2 - sum(len(section.samples) for section in sections)
    sections += [*_phrases(before, sample_rate, first_seed=100), passage]
    rest = total - sum(len(section.samples) for section in sections)
    return sections + _phrases(rest, sample_rate, first_seed=10_000)


def capture_signal(
    seconds: float = DEFAULT_SECONDS, sample_rate: int = 48000, peak_dbfs: float = -3.0
) -> Samples:
    signal = np.concatenate([section.samples for section in capture_sections(seconds, sample_rate)])
    return _with_peak(signal, peak_dbfs)


def setting_signal(
    number: int, seconds: float, sample_rate: int, peak_dbfs: float, playing: Samples | None = None
) -> Samples:
    """For take `number` of a device with knobs. No two numbers share any audio, unless they share `playing`.

    Quiet and loud noise, then playing. Phrases are short, so that each fifth has a loud and a softer one.
    """
    third, seed = round(SETTING_OPENING_SECONDS * sample_rate / 3), 100_000 + 2000 * number
    quiet, loud = (noise_burst(third, sample_rate, seed + index) for index in range(2))
    opening = [np.zeros(third), quiet * amplitude(-26), loud * amplitude(-3)]
    if playing is not None:
        return np.concatenate([np.concatenate(opening) * amplitude(peak_dbfs), playing], dtype=np.float32)
    phrases = _phrases(round(seconds * sample_rate) - 3 * third, sample_rate, seed, seconds_each=2)
    return _with_peak(np.concatenate([*opening, *(phrase.samples for phrase in phrases)]), peak_dbfs)


def passages(signal: Samples, seconds: float, sample_rate: int) -> list[Samples]:
    """Somebody's own playing, cut up for takes of `seconds`, without those that leave a part silent."""
    length = round((seconds - SETTING_OPENING_SECONDS) * sample_rate)
    cut = signal[: len(signal) // length * length].reshape(-1, length)
    borders, least = [length * 3 // 5, length * 4 // 5], np.abs(signal).max() * amplitude(-40)
    return [
        _faded(each.astype(np.float64), sample_rate).astype(np.float32)
        for each in cut
        if all(np.abs(part).max() > least for part in np.split(each, borders))
    ]


def signal_from_file(path: Path, sample_rate: int, peak_dbfs: float) -> Samples:
    """Somebody's own dry signal, made ready to send."""
    signal = resample(*read_mono(path), sample_rate)
    if not signal.any():
        raise AudioError(f"{path}: is silent, so there is nothing to send. Choose another file.")
    return _with_peak(signal, peak_dbfs)


def _with_peak(signal: Wave | Samples, peak_dbfs: float) -> Samples:
    return np.asarray(signal * (amplitude(peak_dbfs) / np.abs(signal).max()), np.float32)


def _blips(sample_rate: int) -> Wave:
    wave = np.zeros(round(OPENING_SECONDS * sample_rate))
    wave[[round(seconds * sample_rate) for seconds in BLIP_SECONDS]] = 0.7
    return wave


def _sweep(length: int, sample_rate: int) -> Wave:
    """Exponential, and quieter above 2 kHz, where a guitar has little and a speaker can take little."""
    hz = np.geomspace(LOWEST_HZ, min(HIGHEST_HZ, 0.45 * sample_rate), length)
    return _faded(np.sin(2 * np.pi * np.cumsum(hz) / sample_rate) / np.hypot(1, hz / 2000), sample_rate)


def noise_burst(length: int, sample_rate: int, seed: int) -> Wave:
    """Pink, with a peak of 1."""
    hz = np.fft.rfftfreq(length, 1 / sample_rate)
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal(length))
    noise = np.fft.irfft(white * (hz >= LOWEST_HZ) / np.sqrt(np.maximum(hz, LOWEST_HZ)), length)
    return _faded(noise / np.abs(noise).max(), sample_rate)


def _phrases(length: int, sample_rate: int, first_seed: int, seconds_each: int = 5) -> list[Section]:
    count = max(1, length // (seconds_each * sample_rate))
    lengths = np.diff(np.linspace(0, length, count + 1).astype(int))
    return [
        Section("playing", _playing(int(phrase), sample_rate, first_seed + index) * amplitude(level))
        for index, (phrase, level) in enumerate(
            zip(lengths, np.resize(PLAYING_LEVELS_DB, count), strict=True)
        )
    ]


def _playing(length: int, sample_rate: int, seed: int) -> Wave:
    source = SourceSettings(seconds=length / sample_rate, seed=seed, sample_rate=sample_rate, peak_dbfs=0)
    return _faded(render_source(source).astype(np.float64), sample_rate)


def _faded(wave: Wave, sample_rate: int) -> Wave:
    from_end = np.minimum(np.arange(len(wave)), np.arange(len(wave))[::-1])
    fade: Wave = np.sin(np.pi / 2 * np.minimum(from_end / (FADE_SECONDS * sample_rate), 1)) ** 2
    return wave * fade
