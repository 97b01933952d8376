"""The dry audio that baking learns from: some playing, varied until it covers other guitars and players."""

import math

import numpy as np
from numpy.random import Generator

from ampfit.audio.signal import Samples
from ampfit.config.synth import SourceSettings
from ampfit.dsp.resampling import resample
from ampfit.synth.filters import amplitude
from ampfit.synth.source import render_source

USUAL_RMS = 0.08  # of a guitar through an interface
PHRASE_SECONDS = 0.5

_BASS_SHARE, _BASS_SEMITONES, _GUITAR_SEMITONES = 0.12, (-17.0, -10.0), (-5.0, 2.0)
_RIPPLE_DB, _RIPPLE_HZ, _TILT_DB_AN_OCTAVE = 4.0, np.geomspace(40, 12000, 18), (-3.0, 3.0)
_PICKUP_HZ, _PICKUP_Q = (2000.0, 6000.0), (0.7, 3.0)
# Each level is drawn by interpolating between these: most playing is near the usual level.
_LEVELS_DB = {0.0: -45.0, 0.05: -22.0, 0.25: -7.0, 0.5: -1.5, 0.75: 2.0, 0.97: 6.0, 1.0: 12.0}
_HISS_DB, _THUMP_DB = (-70.0, -40.0), (-30.0, -10.0)
_SNIPPET_SECONDS, _FADE_SECONDS = (0.012, 0.06), 0.004


def own_playing(seconds: float, sample_rate: int, seed: int = 0, rms: float = USUAL_RMS) -> Samples:
    """Variations of melodies, chords and riffs on a synthesised guitar."""
    playing = render_source(SourceSettings(seconds=seconds, seed=seed))
    playing = resample(playing * np.float32(rms / playing.std()), SourceSettings().sample_rate, sample_rate)
    return varied(playing, seconds, sample_rate, seed)


def varied(playing: Samples, seconds: float, sample_rate: int, seed: int) -> Samples:
    """Short phrases of `playing`, each as if on another instrument and at another level."""
    length, rms = round(PHRASE_SECONDS * sample_rate), float(playing.std())
    phrases = []
    for number in range(math.ceil(seconds / PHRASE_SECONDS)):
        random = np.random.default_rng([seed, number])
        semitones = random.uniform(*(_BASS_SEMITONES if random.random() < _BASS_SHARE else _GUITAR_SEMITONES))
        speed = 2 ** (semitones / 12)
        start = random.integers(len(playing))
        notes = playing.take(np.arange(start, start + round(length * speed) + 2), mode="wrap")
        notes = resample(notes, speed, 1)[:length]
        phrase = _filtered(notes + _handling_noise(notes, sample_rate, random), sample_rate, random)
        level_db = np.interp(random.random(), list(_LEVELS_DB), list(_LEVELS_DB.values()))
        phrase *= amplitude(level_db) * rms / (phrase.std() + 1e-20)
        hiss = _filtered(random.standard_normal(length, np.float32), sample_rate, random)
        phrase += hiss * np.float32(amplitude(random.uniform(*_HISS_DB)) * rms / hiss.std())
        phrases.append(_faded(phrase, sample_rate))
    return np.concatenate(phrases)


def chopped(playing: Samples, seconds: float, sample_rate: int, seed: int) -> Samples:
    """Snippets from all over `playing`, cross-faded, so that one training window holds many notes.

    A fit splices recordings to the same end, but must leave each join unscored. A teacher answers joins too.
    """
    random, fade = np.random.default_rng(seed), round(_FADE_SECONDS * sample_rate)
    joined, at = np.zeros(round(seconds * sample_rate), np.float32), 0
    while at < len(joined):
        length = round(sample_rate * np.exp(random.uniform(*np.log(_SNIPPET_SECONDS))))
        snippet = playing[random.integers(len(playing) - length) :][:length]
        joined[at : at + length] += _faded(snippet, sample_rate)[: len(joined) - at]
        at += length - fade
    return joined


def _handling_noise(notes: Samples, sample_rate: int, random: Generator) -> Samples:
    """The scrape of a pick and the thump of a palm: a burst of noise now and then."""
    noise = np.zeros_like(notes)
    for _ in range(random.poisson(2)):
        size = round(sample_rate * random.uniform(0.01, 0.1))
        hz = np.fft.rfftfreq(size, 1 / sample_rate).clip(30)
        burst = np.fft.irfft(np.fft.rfft(random.standard_normal(size)) / hz ** random.uniform(0.5, 1.5), size)
        burst *= amplitude(random.uniform(*_THUMP_DB)) * np.abs(notes).max() / burst.std()
        room = noise[random.integers(len(noise)) :][:size]
        room += (_faded(burst, sample_rate) * np.exp(np.linspace(0, -4, size)))[: len(room)]
    return noise


def _filtered(signal: Samples, sample_rate: int, random: Generator) -> Samples:
    """Through a random pickup. Its phase is scattered too, as a stiff string's partials are."""
    hz = np.fft.rfftfreq(len(signal), 1 / sample_rate)
    octaves, knots = np.log2(hz.clip(1)), np.log2(_RIPPLE_HZ)
    decibels = random.normal(0, _RIPPLE_DB, len(knots)) + random.uniform(*_TILT_DB_AN_OCTAVE) * knots
    radians = random.normal(0, random.uniform(0, 1.5), len(knots)) + np.pi * random.integers(2)
    ratio = hz / random.uniform(*_PICKUP_HZ)
    response = np.exp(
        np.interp(octaves, knots, (decibels - decibels.mean()) * np.log(10) / 20 + 1j * radians)
    )
    response /= 1 - ratio**2 + 1j * ratio / random.uniform(*_PICKUP_Q)
    response *= 1j * hz / (1j * hz + 15)  # an interface passes no DC
    return np.asarray(np.fft.irfft(np.fft.rfft(signal) * response, len(signal)), np.float32)


def _faded(signal: np.ndarray, sample_rate: int) -> Samples:
    from_end = np.minimum(np.arange(len(signal)), np.arange(len(signal))[::-1])
    fade = np.sin(np.pi / 2 * np.minimum(from_end / (_FADE_SECONDS * sample_rate), 1)) ** 2
    return np.asarray(signal * fade, np.float32)
