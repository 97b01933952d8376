"""Synthesised instruments with random settings, so that no two songs share one: strings, synthesisers, a
singer and drums. They add the variety that a few SoundFonts lack, and they follow bends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ampfit.audio.signal import Samples
from ampfit.songs.inference.cqt import midi_hz
from ampfit.synth import instruments
from ampfit.synth.filters import butterworth, fade_out, run_stages
from ampfit.synth.notes import Note

# Given a note, its harmonics' numbers (a column) and times (a row): their amplitudes.
Envelopes = Callable[[Note, Samples, NDArray[Any]], Samples]

_HIGHEST_HZ, _MOST_HARMONICS = 3900, 48
_CONTROL_SAMPLES = 16
_VOWELS_HZ = ((730, 1090, 2440), (530, 1840, 2480), (270, 2290, 3010), (570, 840, 2410), (300, 870, 2240))


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


@dataclass(frozen=True)
class Timbre:
    wave: Callable[[Note, Samples], Samples]  # of a note, at these times from its start
    attack_seconds: float
    release_seconds: float
    knock: float = 0.0  # the noise of a finger, a pick or a fret
    knock_hz: float = 1000.0

    def play(self, notes: Sequence[Note], length: int, sample_rate: int, random: Generator) -> Samples:
        noise = run_stages(
            random.standard_normal(sample_rate), [butterworth("lowpass", 2, self.knock_hz, sample_rate)]
        )
        fading = np.exp(-np.arange(sample_rate // 12) / (sample_rate * random.uniform(0.004, 0.02)))
        out = np.zeros(length, np.float32)
        for note in notes:
            wave = self._note(note, sample_rate)
            _add(out, wave * note.velocity * note.volume, note.start_seconds, sample_rate)
            # Lifting the finger knocks too, and starts no note.
            for seconds, share in ((note.start_seconds, 1), (note.end_seconds, random.random() ** 3)):
                knock = noise[random.integers(len(noise) - len(fading)) :][: len(fading)] * fading
                gain = share * self.knock * note.velocity * note.volume / noise.std()
                _add(out, (gain * knock).astype(np.float32), seconds, sample_rate)
        return out

    def _note(self, note: Note, sample_rate: int) -> Samples:
        steps = int((note.held_seconds + 5 * self.release_seconds) * sample_rate / _CONTROL_SAMPLES) + 1
        times: Samples = np.arange(steps * _CONTROL_SAMPLES, dtype=np.float32) / np.float32(sample_rate)
        release = np.exp(np.minimum(note.held_seconds - times, 0) / self.release_seconds)
        edges = np.minimum(times / self.attack_seconds, 1) * release
        return np.asarray(self.wave(note, times) * edges, np.float32)


def _additive(
    envelopes: Envelopes, random: Generator, stiffness: float = 0.0, sharpness: float = 0.0
) -> Callable[[Note, Samples], Samples]:
    """`stiffness` stretches the harmonics, as in a thick string. `sharpness` is in semitones, of a hard
    pluck's first moment."""

    def wave(note: Note, times: Samples) -> Samples:
        hz = midi_hz(note.pitch_at(times) + sharpness * note.velocity * np.exp(-times / 0.08))
        count = int(np.clip(_HIGHEST_HZ / hz.max(), 1, _MOST_HARMONICS))
        numbers = np.arange(1, count + 1, dtype=np.float32)[:, None]
        amplitudes = envelopes(note, numbers, times[None, ::_CONTROL_SAMPLES])
        amplitudes = (amplitudes / (np.linalg.norm(amplitudes[:, 0]) + 1e-9)).astype(np.float32)
        radians = (2 * np.pi * times[1] * np.cumsum(hz)).astype(np.float32)
        phases = random.normal(0, 0.7, numbers.shape).astype(np.float32)
        sines = np.sin(numbers * np.sqrt(1 + stiffness * numbers**2) * radians + phases)
        return np.asarray(np.einsum("hs,hsn->sn", amplitudes, sines.reshape(*amplitudes.shape, -1)).ravel())

    return wave


def bass_string(random: Generator) -> Timbre:
    """From a dull upright to a bright pick."""
    tone = random.uniform(0.6, 1.8), log_uniform(random, 200, 4000), log_uniform(random, 20, 130)
    return Timbre(
        _string(random, *tone, stiffness=log_uniform(random, 1e-5, 3e-4)),
        attack_seconds=log_uniform(random, 0.002, 0.025),
        release_seconds=log_uniform(random, 0.006, 0.04),
        knock=log_uniform(random, 0.02, 0.6),
        knock_hz=log_uniform(random, 120, 3500),
    )


def guitar_string(random: Generator, is_muted: bool) -> Timbre:
    """Thinner than a bass's, and picked."""
    tone = random.uniform(0.1, 1.1), log_uniform(random, 1500, 6000), log_uniform(random, 50, 220)
    palm = is_muted * log_uniform(random, 2, 14)
    return Timbre(
        _string(random, *tone, stiffness=log_uniform(random, 2e-5, 2e-4), palm=palm),
        attack_seconds=0.001,
        release_seconds=log_uniform(random, 0.006, 0.03),
        knock=log_uniform(random, 0.05, 0.8),
        knock_hz=log_uniform(random, 1500, 3800),
    )


def _string(
    random: Generator, slope: float, corner_hz: float, body_hz: float, stiffness: float, palm: float = 0.0
) -> Callable[[Note, Samples], Samples]:
    """Plucked at one point and heard at another. A `palm` damps the short notes."""
    pluck, pickup = random.uniform(0.06, 0.3), random.uniform(0.05, 0.25)
    damping, treble_damping = log_uniform(random, 0.3, 5), log_uniform(random, 0.001, 0.02)

    def envelopes(note: Note, numbers: Samples, times: Samples) -> Samples:
        hz, place = numbers * note.hz, pluck * random.uniform(0.85, 1.15)
        fretted = 2 ** (note.pitch % 5 / 12)
        shape = (np.abs(np.sin(np.pi * numbers * place * fretted)) + 0.1) / numbers**slope
        shape *= np.abs(np.sin(np.pi * numbers * pickup * fretted)) + 0.2
        shape *= hz**2 / (hz**2 + body_hz**2) / (1 + (hz / (corner_hz * (0.4 + note.velocity))) ** 2)
        shape *= np.exp(random.normal(0, 0.25, numbers.shape))
        rates = damping + treble_damping * hz + palm * (note.held_seconds < 0.45) * (1 + hz / 700)
        rates *= np.exp(random.normal(0, 0.3, numbers.shape))
        beating = 1 + 0.2 * np.sin(times * random.uniform(0, 12, numbers.shape))
        return np.asarray(shape * beating * np.exp(np.maximum(-rates * times, -20)))

    return _additive(envelopes, random, stiffness, random.uniform(0, 0.3))


def synthesiser(random: Generator) -> Timbre:
    """A saw, a pulse or nearly a sine, through a resonant filter that closes."""
    width, slope = random.choice([0, 0, 0.5, random.uniform(0.1, 0.5)]), random.choice([1, 1, 1, 2, 4])
    corner_hz, sweep = log_uniform(random, 90, 1500), log_uniform(random, 0.3, 10)
    closing, quality = log_uniform(random, 0.03, 0.4), log_uniform(random, 0.6, 4)
    sustain, detuning = random.uniform(0.2, 1), random.choice([0, random.uniform(0.001, 0.01)])

    def envelopes(note: Note, numbers: Samples, times: Samples) -> Samples:
        shape = (np.abs(np.sin(np.pi * numbers * width)) if width else 1) / numbers**slope
        ratio = numbers * note.hz / (corner_hz * (1 + sweep * np.exp(np.maximum(-times / closing, -20))))
        beating = 1 + 0.6 * np.cos(2 * np.pi * detuning * note.hz * numbers * times)
        loudness = sustain + (1 - sustain) * np.exp(np.maximum(-times / (2 * closing), -20))
        return np.asarray(shape * beating * loudness / np.hypot(1 - ratio**2, ratio / quality))

    return Timbre(
        _additive(envelopes, random), log_uniform(random, 0.002, 0.02), log_uniform(random, 0.004, 0.04)
    )


def singer(random: Generator) -> Timbre:
    """Glides from one vowel to another in each note."""
    size, slope = random.uniform(0.9, 1.2), random.uniform(0.8, 1.5)

    def envelopes(note: Note, numbers: Samples, times: Samples) -> Samples:
        hz, share = numbers * note.hz, np.minimum(times / (note.held_seconds + 0.01), 1)
        gains = numbers**-slope * (1 + 0.3 * np.sin(random.uniform(3, 15) * times))
        for first, last in size * random.choice(_VOWELS_HZ, 2).T:
            ratio = hz / (first + (last - first) * share)
            gains = gains / np.hypot(1 - ratio**2, ratio / 7)
        return np.asarray(gains)

    return Timbre(_additive(envelopes, random), random.uniform(0.02, 0.08), 0.03, knock=0.15, knock_hz=3500)


def plucked(notes: Sequence[Note], length: int, sample_rate: int, random: Generator) -> Samples:
    """ampfit's own guitar, which does not bend."""
    out, release = np.zeros(length, np.float32), sample_rate // 40
    for note in notes:
        if note.hz < sample_rate / 8:
            held = round(note.held_seconds * sample_rate)
            wave = instruments.guitar(note.hz, note.velocity, held + release, sample_rate, random)
            fade_out(wave, release)
            _add(
                out, (note.velocity * note.volume * wave).astype(np.float32), note.start_seconds, sample_rate
            )
    return out


def membrane(hz: float, sample_rate: int, random: Generator) -> Samples:
    """A kick drum's or a tom's hit: falling modes, the shell's rumble and the beater's click. The longest
    ring almost like a bass note."""
    times = np.arange(sample_rate) / sample_rate
    falling = 1 + random.uniform(0.3, 3) * np.exp(-times / log_uniform(random, 0.006, 0.05))
    radians = 2 * np.pi * hz * np.cumsum(falling) / sample_rate
    fading = np.exp(-times / log_uniform(random, 0.025, 0.16))
    hit = fading * np.sin(radians)
    for ratio in np.array([1.6, 2.15, 2.65, 3.3]) * random.uniform(0.85, 1.15, 4):
        hit += random.random() ** 2 / ratio * fading ** random.uniform(1, 3) * np.sin(ratio * radians)
    noise = random.standard_normal(len(times))
    rumble = run_stages(noise, [butterworth("lowpass", 2, log_uniform(random, 80, 400), sample_rate)])
    hit += random.uniform(0, 0.4) * rumble / rumble.std() * fading ** random.uniform(0.7, 2)
    hit += random.uniform(0, 0.5) * noise * np.exp(-times / log_uniform(random, 0.003, 0.02))
    return np.asarray(np.tanh(log_uniform(random, 0.5, 3) * hit), np.float32)


def struck(hit: Samples, notes: Sequence[Note], length: int, sample_rate: int, random: Generator) -> Samples:
    """A drum, damped or not. Each hit stops the last, and a higher key is a smaller drum."""
    out, steps = np.zeros(length, np.float32), np.arange(len(hit))
    hit = hit * np.exp(-steps / sample_rate * log_uniform(random, 1.5, 12))
    middle = np.median([note.pitch for note in notes] or [0])
    for note, following in zip(notes, [*notes[1:], None], strict=False):
        room = following.start_seconds - note.start_seconds if following else np.inf
        speed = 2 ** ((note.pitch - middle) / 16 + random.normal(0, 0.005))
        wave = np.interp(
            speed * steps[: int(min(len(hit), (room + 0.04) * sample_rate))], steps, hit, right=0
        )
        fade_out(wave, sample_rate // 25)
        _add(out, (note.velocity**1.5 * wave).astype(np.float32), note.start_seconds, sample_rate)
    return out


def _add(out: Samples, wave: Samples, seconds: float, sample_rate: int) -> None:
    room = out[max(0, round(seconds * sample_rate)) :][: len(wave)]
    room += wave[: len(room)]
