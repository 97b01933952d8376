"""One note of each instrument: Karplus-Strong strings, frequency modulation, added partials and a sampler
(Máspero et al. 2019, sections 5 to 7)."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from numpy.random import Generator
from scipy import fft, signal

from ampfit.audio.files import read_audio
from ampfit.audio.signal import Samples
from ampfit.config.synth import Partial
from ampfit.dsp.pitch import STEP_SECONDS, track_pitch
from ampfit.errors import AudioError
from ampfit.synth.filters import Wave, amplitude, fade_out, fitted, recirculate

_PICKUP_HZ = 4500.0
_TREBLE_HZ = 4000.0

# Something like an electric piano: the higher a partial, the sooner it fades.
DEFAULT_PARTIALS = tuple(
    Partial(
        ratio=number, level_db=-5 * (number - 1), attack_ms=5, decay_ms=600 / number, sustain=0.3 / number
    )
    for number in range(1, 9)
)


def guitar(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    period = sample_rate / hz
    delay, taps = _loop(period, sample_rate, ring_seconds=5 * (82 / hz) ** 0.4, treble_seconds=0.7)
    pluck = _pluck(period, _PICKUP_HZ * (0.4 + 0.6 * velocity) / hz, random)
    return _without_dc(recirculate(fitted(pluck, length), delay, taps), sample_rate)


def overdriven_guitar(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    """A loop gain above one, held in check by a soft limiter, so that the note grows into a square wave."""
    period = sample_rate / hz
    # A loop that inverts cannot latch at one rail, as the paper's does; it sounds after two trips.
    delay, taps = _loop(period / 2, sample_rate, ring_seconds=np.inf, treble_seconds=0.05)
    pluck = _pluck(period, _PICKUP_HZ * velocity / hz, random)
    gain = 1 + min(1, 500 / hz)  # less for high notes, whose edges would lock to whole samples
    wave = recirculate(fitted(0.3 * pluck, length), delay, -gain * taps, np.tanh)
    return _without_dc(wave, sample_rate)


def harp(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    """The loop inverts, which leaves odd harmonics an octave down, so it is made half as long."""
    period = sample_rate / hz
    delay, taps = _loop(period / 2, sample_rate, ring_seconds=4 * (82 / hz) ** 0.3, treble_seconds=0.3)
    pluck = _pluck(period, (1000 + 2000 * velocity) / hz, random)
    return _without_dc(recirculate(fitted(pluck / 2, length), delay, -taps), sample_rate)


def drum(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    """Each sample returns with a random sign. There is no pitch: lower notes only last longer."""
    delay = round(sample_rate * 0.012 * (82 / hz) ** 0.5)
    hit = random.uniform(-1, 1, delay) * np.linspace(1, 0.5, delay)
    wave = recirculate(
        fitted(hit, length),
        delay,
        [0.5, 0.5],
        lambda trip: np.where(random.random(delay) < 0.5, trip, -trip),
    )
    return _without_dc(wave, sample_rate)


def _loop(
    trip_samples: float, sample_rate: int, ring_seconds: float, treble_seconds: float
) -> tuple[int, Wave]:
    """A whole delay and taps that together take `trip_samples`, with the given times to fall by 60 dB.

    The symmetric damping filter delays by one sample, and Lagrange interpolation by one and a fraction.
    """
    trip_seconds = trip_samples / sample_rate
    treble_loss = 1 - 10 ** (-3 * trip_seconds / treble_seconds)
    side = min(0.25, treble_loss / (2 - 2 * np.cos(2 * np.pi * min(0.5, _TREBLE_HZ / sample_rate))))
    delay = int(trip_samples) - 2
    late = trip_samples - delay - 1
    lagrange = [np.prod([(late - j) / (k - j) for j in range(4) if j != k]) for k in range(4)]
    return delay, 10 ** (-3 * trip_seconds / ring_seconds) * np.convolve([side, 1 - 2 * side, side], lagrange)


def _pluck(period_samples: float, bright_harmonics: float, random: Generator) -> Wave:
    """One period of a string picked at a random point, roughened so that no two plucks are alike."""
    size = round(period_samples)
    harmonics = np.arange(1, size // 2 + 1)
    ideal = np.sin(np.pi * harmonics * random.uniform(0.1, 0.25))
    rough = [0.3, 0.3j] @ random.standard_normal((2, len(harmonics))) * (harmonics > 1)
    spectrum = (ideal + rough) / harmonics / (1 + 1j * harmonics / bright_harmonics) ** 2
    shape = fft.irfft(np.append(0, spectrum), size)
    # Starting at a zero crossing avoids a click.
    return np.asarray(np.roll(shape, -np.argmax(shape * np.roll(shape, 1) <= 0)) / np.abs(shape).max())


def _without_dc(wave: Wave, sample_rate: int) -> Wave:
    return np.asarray(signal.lfilter([1, -1], [1, -np.exp(-2 * np.pi * 15 / sample_rate)], wave))


def clarinet(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    """Carrier and modulator at 3:2, which leaves only odd harmonics."""
    loudness = 1 - _decay(length, 0.02 * sample_rate)
    return _modulated(hz / sample_rate, 3, 2, loudness, 3.5 - (2 - 0.5 * velocity) * loudness)


def bell(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    fading = _decay(length, 0.6 * sample_rate)
    loudness = fading * (1 - _decay(length, 0.001 * sample_rate))
    return _modulated(hz / sample_rate, 2, 1, loudness, 1 + 7 * velocity * fading)


def trombone(hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
    """The index follows the loudness, which overshoots: brass brightens as it swells."""
    loudness = (1 - _decay(length, 0.03 * sample_rate)) * (0.75 + 0.6 * _decay(length, 0.1 * sample_rate))
    return _modulated(hz / sample_rate, 1, 1, loudness, (2 + 3 * velocity) * loudness)


def additive(
    partials: Sequence[Partial], hz: float, velocity: float, length: int, sample_rate: int, random: Generator
) -> Wave:
    """Partials beyond half the sample rate are left out."""
    cycles = np.arange(length) * (hz / sample_rate)
    milliseconds = np.arange(1, length + 1, dtype=np.float32) * np.float32(1000 / sample_rate)
    wave = np.zeros(length, np.float32)
    for partial in partials:
        if partial.ratio * hz < sample_rate / 2:
            rise = np.minimum(milliseconds / max(partial.attack_ms, 1e-6), 1)
            fall = np.exp(np.clip((partial.attack_ms - milliseconds) / max(partial.decay_ms, 1e-6), -40, 0))
            envelope = rise * (partial.sustain + (1 - partial.sustain) * fall)
            wave += amplitude(partial.level_db) * envelope * np.sin(_radians(partial.ratio * cycles))
    return wave.astype(np.float64)


def _modulated(
    cycles_a_sample: float, carrier: int, modulator: int, loudness: Samples, index: Samples
) -> Wave:
    """A sin(carrier + I sin(modulator)). High notes get a lower index, so that sidebands do not alias."""
    sidebands = (0.5 / cycles_a_sample - carrier) / modulator
    index = np.minimum(index, max(sidebands - 3, sidebands / 4, 0) * 0.8)
    phase = _radians(np.arange(len(loudness), dtype=np.float64) * cycles_a_sample)
    return np.asarray(loudness * np.sin(carrier * phase + index * np.sin(modulator * phase)), np.float64)


def _radians(cycles: Wave) -> Samples:
    """Wrapped first, because single-precision sines are much faster but cannot count many cycles."""
    return np.asarray(2 * np.pi * (cycles - np.floor(cycles)), np.float32)


def _decay(length: int, time_constant_samples: float) -> Samples:
    return np.asarray(np.exp(np.maximum(np.arange(length, dtype=np.float32) / -time_constant_samples, -40)))


@dataclass(frozen=True)
class Sampler:
    recording: Samples
    period_samples: float

    def play(self, hz: float, velocity: float, length: int, sample_rate: int, random: Generator) -> Wave:
        speed = self.period_samples * hz / sample_rate
        needed = self.recording[: round((length + 256) * speed)]
        return fitted(soxr.resample(needed, speed, 1).astype(np.float64), length)


def load_sampler(path: Path, hz: float | None) -> Sampler:
    """Mix to mono and drop the leading silence. Without `hz`, measure the pitch."""
    channels, sample_rate = read_audio(path)
    recording = channels.mean(axis=1)
    level = np.abs(recording)
    if not 0 < level.max() < np.inf:
        raise AudioError(f"{path}: is silent or damaged. Choose a recording of one note.")
    recording = recording[max(0, int(np.argmax(level > 0.01 * level.max())) - sample_rate // 1000) :]
    period_samples = sample_rate / (hz or _measured_hz(recording, sample_rate, path))
    fade_out(recording, sample_rate // 100)
    return Sampler(recording, period_samples)


def _measured_hz(recording: Samples, sample_rate: int, path: Path) -> float:
    """The median pitch of the loud part, which must hold one note."""
    track = track_pitch(recording, sample_rate)
    starts = np.arange(len(track)) * STEP_SECONDS * sample_rate
    peaks = np.maximum.reduceat(np.abs(recording), np.minimum(starts.astype(int), len(recording) - 1))
    loud = track[peaks > 0.1 * peaks.max()]
    hz = float(np.nanmedian(loud)) if np.isfinite(loud).any() else np.nan
    if np.mean(np.abs(np.log2(loud / hz)) < 1 / 12) < 0.5:
        raise AudioError(f"{path}: holds no steady pitch. Choose one note, or give its pitch as `sample_hz`.")
    return hz
