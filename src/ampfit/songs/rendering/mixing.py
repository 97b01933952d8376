"""What a studio does to a sound, drawn at random: amplifiers, compression, rooms, equalisers and codecs."""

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
from ampfit.synth.filters import amplitude

_EQUALISER_OCTAVES = np.log2([20, 40, 70, 120, 220, 450, 1000, 2200, 5000])
_CODEC_RATE = 16_000


def at_level(samples: Samples, level_db: float = 0.0) -> Samples:
    """With that RMS, unless it is silent."""
    level = rms(samples)
    return samples * np.float32(amplitude(level_db) / level) if level > 1e-7 else np.zeros_like(samples)


def driven(samples: Samples, sample_rate: int, random: Generator) -> Samples:
    """Through the simulated fuzz pedal or amplifier."""
    drive_db = random.uniform(10, 40)
    device: EffectSettings = (
        PedalSettings(drive_db=drive_db, tone_hz=random.uniform(600, 4000))
        if random.random() < 0.4
        else AmplifierSettings(
            drive_db=drive_db, bass_db=random.uniform(0, 12), middle_db=random.uniform(-9, 3)
        )
    )
    return at_level(apply_chain(at_level(samples, -20), sample_rate, [device]))


def chorused(samples: Samples, sample_rate: int, random: Generator) -> Samples:
    chorus = ChorusSettings(feedforward=random.uniform(0.2, 0.5), depth_ms=random.uniform(1, 4))
    return apply_chain(samples, sample_rate, [chorus])


def saturated(samples: Samples, random: Generator) -> Samples:
    drive, bias = random.uniform(0.2, 1.5), random.uniform(0, 0.4)
    return np.asarray(np.tanh(drive * at_level(samples) + bias) - np.tanh(bias), np.float32)


def compressor_gain(samples: Samples, sample_rate: int, random: Generator) -> Samples:
    """For each sample. It turns down what is above a threshold near the RMS."""
    width = round(sample_rate * random.uniform(0.02, 0.12))
    power = ndimage.uniform_filter1d(at_level(samples) ** 2, width, origin=width // 4)
    over = np.maximum(power / amplitude(random.uniform(-10, 2)) ** 2, 1)
    return np.asarray(over ** -random.uniform(0.2, 0.45), np.float32)


def in_a_room(samples: Samples, sample_rate: int, random: Generator, wettest_db: float) -> Samples:
    times = np.arange(round(sample_rate * (seconds := random.uniform(0.2, 1.8)))) / sample_rate
    tail = (
        random.standard_normal(len(times))
        * 1000 ** (-times / seconds)
        * (times > random.uniform(0.005, 0.03))
    )
    tail *= amplitude(wettest_db - random.uniform(0, 14)) / np.linalg.norm(tail)
    return samples + fir_filtered(samples, tail.astype(np.float32))


def equalised(samples: Samples, sample_rate: int, random: Generator, spread_db: float) -> Samples:
    """A smooth random curve, sometimes with the top or the bottom cut off."""
    hz = np.maximum(fft.rfftfreq(len(samples), 1 / sample_rate), 1).astype(np.float32)
    knots_db = random.normal(0, spread_db, len(_EQUALISER_OCTAVES))
    knots_db += random.normal(0, spread_db / 3) * (_EQUALISER_OCTAVES - np.log2(150))
    gains = np.exp(np.interp(np.log2(hz), _EQUALISER_OCTAVES, knots_db / 8.686).astype(np.float32))
    if random.random() < 0.2:
        gains /= np.sqrt(1 + (random.uniform(30, 110) / hz) ** 4)
    if random.random() < 0.1:
        gains /= np.sqrt(1 + (hz / random.uniform(400, 3000)) ** 4)
    return np.asarray(fft.irfft(fft.rfft(samples) * gains, len(samples)), np.float32)


def through_a_codec(samples: Samples, sample_rate: int, random: Generator) -> Samples:
    """MP3 or Vorbis, at a low bit rate."""
    file, peak = io.BytesIO(), np.float32(2 * np.abs(samples).max() + 1e-9)
    kind, squeeze = random.choice(["MP3", "OGG"]), random.uniform(0.6, 0.95)
    with soundfile.SoundFile(file, "w", _CODEC_RATE, 1, format=kind, compression_level=squeeze) as sound:
        narrow = resample(samples / peak, sample_rate, _CODEC_RATE)
        for start in range(0, len(narrow), _CODEC_RATE):  # libvorbis overflows its stack on one long write
            sound.write(narrow[start : start + _CODEC_RATE])
    file.seek(0)
    decoded = resample(soundfile.read(file, dtype="float32")[0], _CODEC_RATE, sample_rate)[: len(samples)]
    return peak * np.pad(decoded, (0, len(samples) - len(decoded)))


def noise_floor(length: int, sample_rate: int, random: Generator) -> Samples:
    """Hiss, rumble and mains hum, with an RMS of 1."""
    hz = np.maximum(fft.rfftfreq(length, 1 / sample_rate), 20).astype(np.float32)
    lines = random.standard_normal(2 * len(hz), np.float32).view(np.complex64) * hz ** -random.uniform(0, 1)
    if random.random() < 0.4:
        hum = np.round(random.choice([50, 60]) * np.arange(1, 9) * length / sample_rate).astype(int)
        lines[hum] += np.linalg.norm(lines) * random.uniform(0, 2, 8) ** 2 / np.arange(1, 9)
    return at_level(np.asarray(fft.irfft(lines, length), np.float32))
