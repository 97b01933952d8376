"""What a studio does to a sound, drawn at random: amplifiers, compression, rooms, equalisers and codecs.

A stereo sound is two rows, its mid and its side.
"""

import io

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import fft, ndimage

from ampfit.audio.signal import Samples
from ampfit.config.effects import AmplifierSettings, ChorusSettings, EffectSettings, PedalSettings
from ampfit.dsp.filters import fir_filtered
from ampfit.dsp.resampling import resample
from ampfit.songs.inference.features import rms
from ampfit.synth.chain import apply_chain
from ampfit.synth.filters import amplitude, butterworth, peak, run_stages, shelf

_EQUALISER_OCTAVES = np.log2([20, 40, 70, 120, 220, 450, 1000, 2200, 5000])
_RIPPLE_OCTAVES = np.arange(4, 13, 0.25)
_CODEC_RATE = 16_000


def at_level(samples: Samples, level_db: float = 0.0) -> Samples:
    """With that RMS, unless it is silent."""
    level = rms(np.atleast_2d(samples)[0])
    return samples * np.float32(amplitude(level_db) / level) if level > 1e-7 else np.zeros_like(samples)


def panned(mono: Samples, place: float = 0.0) -> Samples:
    """From -1 for the right to 1 for the left."""
    return np.stack([mono, np.float32(place) * mono])


def driven(samples: Samples, sample_rate: int, random: Generator, drive_db: float) -> Samples:
    """Through the simulated pedal or amplifier, or a fuzz that keeps the lows and so adds a chord's
    difference tones."""
    kind = random.random()
    if kind < 0.15:
        return at_level(saturated(samples, random, amplitude(drive_db - 16)))
    device: EffectSettings = (
        PedalSettings(drive_db=drive_db, tone_hz=random.uniform(600, 4000))
        if kind < 0.4
        else AmplifierSettings(
            drive_db=drive_db, bass_db=random.uniform(0, 12), middle_db=random.uniform(-9, 3)
        )
    )
    boosted = at_level(equalised(samples, sample_rate, random, 4), -20)
    return at_level(apply_chain(boosted, sample_rate, [device]))


def weighty(mono: Samples, sample_rate: int, random: Generator) -> Samples:
    """On a record, a bass and a kick drum have most of their power below 130 Hz, unlike a pickup's."""
    stages = [
        shelf(random.uniform(50, 160), random.uniform(5, 20), 0, sample_rate),
        peak(random.uniform(50, 110), random.uniform(0, 7), random.uniform(0.7, 2.5), sample_rate),
        butterworth("highpass", 2, random.uniform(18, 45), sample_rate),
    ]
    return run_stages(mono.astype(float), stages).astype(np.float32)


def twangy(mono: Samples, sample_rate: int, random: Generator) -> Samples:
    """As with new strings, through the pickup at the bridge."""
    brighter = shelf(random.uniform(800, 3000), 0, random.uniform(4, 22), sample_rate)
    return run_stages(mono.astype(float), [brighter]).astype(np.float32)


def chorused(mono: Samples, sample_rate: int, random: Generator) -> Samples:
    chorus = ChorusSettings(blend=0, feedforward=random.uniform(0.3, 0.7), depth_ms=random.uniform(1, 4))
    wet, width = apply_chain(mono, sample_rate, [chorus]), random.random()
    return np.stack([mono + (1 - width) * wet, width * wet])


def saturated(samples: Samples, random: Generator, drive: float) -> Samples:
    bias = random.uniform(0, 0.4)
    curved = np.tanh(drive * at_level(samples) + bias)
    return np.asarray(curved - ndimage.uniform_filter1d(curved, 1024), np.float32)  # without the bias's DC


def compressor_gain(mono: Samples, sample_rate: int, random: Generator) -> Samples:
    """For each sample. It turns down what is above a threshold near the RMS, a moment late."""
    width = round(sample_rate * random.uniform(0.02, 0.15))
    power = ndimage.uniform_filter1d(
        at_level(mono) ** 2, width, origin=int(width * random.uniform(0.2, 0.49))
    )
    over = np.maximum(power / amplitude(random.uniform(-12, 2)) ** 2, 1)
    return np.asarray(over ** -random.uniform(0.2, 0.45), np.float32)


def limiter_gain(mono: Samples, sample_rate: int, random: Generator) -> Samples:
    """For each sample. It looks ahead, and holds the peaks 5 to 12 dB above the RMS."""
    width = round(sample_rate * random.uniform(0.004, 0.04))
    peaks = ndimage.maximum_filter1d(np.abs(at_level(mono, -random.uniform(5, 12))), width)
    return np.asarray(ndimage.uniform_filter1d(1 / np.maximum(peaks, 1), width), np.float32)


def in_a_room(stereo: Samples, sample_rate: int, random: Generator, wettest_db: float) -> Samples:
    seconds = 0.15 * 13 ** random.random()
    times = np.arange(round(sample_rate * seconds)) / sample_rate
    noise = random.standard_normal((2, len(times))) * 1000 ** (-times / seconds)
    noise *= times > random.uniform(0.002, 0.03)
    tails = equalised(noise.astype(np.float32), sample_rate, random, 4, 0.5)
    tails *= amplitude(wettest_db - random.uniform(0, 14)) / np.linalg.norm(tails[0])
    return stereo + np.stack([fir_filtered(stereo[0], tail) for tail in tails])


def equalised(
    samples: Samples,
    sample_rate: int,
    random: Generator,
    spread_db: float,
    low_cuts: float = 0.15,
    ripple_db: float = 1.0,
) -> Samples:
    """A random curve. `low_cuts` is the chance that the bottom is cut off, and ripples make a loudspeaker.

    It has minimum phase, as a real one has: the lows ring after a drum, and never before it.
    """
    size = fft.next_fast_len(sample_rate // 2, real=True)
    hz = np.maximum(fft.rfftfreq(size, 1 / sample_rate), 8)
    knots_db = random.normal(0, spread_db, len(_EQUALISER_OCTAVES))
    knots_db += random.normal(0, spread_db / 3) * (_EQUALISER_OCTAVES - np.log2(150))
    gains_db = np.interp(np.log2(hz), _EQUALISER_OCTAVES, knots_db)
    gains_db += np.interp(np.log2(hz), _RIPPLE_OCTAVES, random.normal(0, ripple_db, len(_RIPPLE_OCTAVES)))
    if random.random() < low_cuts:
        gains_db -= 10 * np.log10(1 + (random.uniform(30, 90 + 150 * low_cuts) / hz) ** 4)
    if random.random() < 0.08:
        gains_db -= 10 * np.log10(1 + (hz / random.uniform(400, 3000)) ** 4)
    cepstrum = fft.irfft(gains_db / 8.686, size)[: size // 2]
    cepstrum[1:] *= 2
    taps = fft.irfft(np.exp(fft.rfft(cepstrum, size)), size)[: size // 3]
    return fir_filtered(samples, taps.astype(np.float32))


def through_a_codec(mono: Samples, sample_rate: int, random: Generator) -> Samples:
    """MP3 or Vorbis, at a low bit rate."""
    file, scale = io.BytesIO(), np.float32(2 * np.abs(mono).max() + 1e-9)
    kind, squeeze = random.choice(["MP3", "OGG"]), random.uniform(0.6, 0.95)
    with soundfile.SoundFile(file, "w", _CODEC_RATE, 1, format=kind, compression_level=squeeze) as sound:
        narrow = resample(mono / scale, sample_rate, _CODEC_RATE)
        for start in range(0, len(narrow), _CODEC_RATE):  # libvorbis overflows its stack on one long write
            sound.write(narrow[start : start + _CODEC_RATE])
    file.seek(0)
    decoded = resample(soundfile.read(file, dtype="float32")[0], _CODEC_RATE, sample_rate)[: len(mono)]
    return scale * np.pad(decoded, (0, len(mono) - len(decoded)))


def noise_floor(length: int, sample_rate: int, random: Generator) -> Samples:
    """Hiss, rumble and mains hum, with an RMS of 1."""
    hz = np.maximum(fft.rfftfreq(length, 1 / sample_rate), 20).astype(np.float32)
    lines = random.standard_normal(2 * len(hz), np.float32).view(np.complex64) * hz ** -random.uniform(0, 1)
    if random.random() < 0.4:
        hum = np.round(random.choice([50, 60]) * np.arange(1, 9) * length / sample_rate).astype(int)
        lines[hum] += np.linalg.norm(lines) * random.uniform(0, 2, 8) ** 2 / np.arange(1, 9)
    return at_level(np.asarray(fft.irfft(lines, length), np.float32))
