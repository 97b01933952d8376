"""A bass line and a band, played by instruments and a seed that the shipped weights were not chosen on."""

from dataclasses import replace

import numpy as np

from ampfit.songs.rendering import timbres
from ampfit.songs.rendering.mixing import at_level
from ampfit.songs.song import write_song
from ampfit.synth.notes import Note

RATE = 16_000
KEYS = (28, 28, 40, 35, 33, 33, 23, 26, 31, 43, 38, 50)
LINE = [Note(0.2 + 0.35 * index, 0.3, key, 0.8) for index, key in enumerate(KEYS)]
SECONDS = 4.8


def bass(notes=LINE, seconds=SECONDS):
    """Twelve harmonics that fade, and follow bends."""
    samples = np.zeros(round(seconds * RATE), np.float32)
    for note in notes:
        times = np.arange(round((note.held_seconds + 0.02) * RATE)) / RATE
        radians = 2 * np.pi * np.cumsum(440 * 2 ** ((note.pitch_at(times) - 69) / 12)) / RATE
        wave = sum(np.sin(k * radians) * np.exp(-times * (1 + k / 2)) / k**1.3 for k in range(1, 13))
        edges = np.clip(np.minimum(times / 0.004, (times[-1] - times) / 0.02), 0, 1)
        samples[round(note.start_seconds * RATE) :][: len(times)] += 0.2 * note.velocity**2 * wave * edges
    return samples


def band():
    """A kick drum and a guitar's chords, each about as loud as `bass`."""
    random, length = np.random.default_rng(5), round(SECONDS * RATE)
    chords = [Note(start, 1.0, key, 0.7) for start in (0.2, 1.3, 2.4, 3.5) for key in (52, 59, 64, 67)]
    beats = [replace(note, start_seconds=note.start_seconds * 1.5) for note in LINE]
    return {
        "drums": at_level(
            timbres.struck(timbres.membrane(55, RATE, random), beats, length, RATE, random), -24
        ),
        "rest": at_level(timbres.plucked(chords, length, RATE, random), -22),
    }


def written_song(folder, name="song"):
    return write_song(folder, name, RATE, LINE, {"part": bass(), **band()})
