"""Karplus-Strong instruments (Máspero et al. 2019, sections 6 and 7)."""

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from ampfit.synth.filters import Wave, fitted, recirculate

_PICKUP_HZ = 4500.0
_TREBLE_HZ = 4000.0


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
