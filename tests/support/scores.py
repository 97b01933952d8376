"""Lines without a song, to be written as notation."""

from pathlib import Path

import numpy as np

from ampfit.songs.notation.fingering import BASS_TUNINGS
from ampfit.songs.recording import Recording
from ampfit.songs.settings import BASS
from ampfit.songs.transcribe import BassLine
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note

STEADY = Grid.steady(120)
# A pickup, dots, a tie over the bar line, triplets, each kind of slide, a double stop and a stray low note.
RIFF_GRID = Grid.steady(120, 0.5)
RIFF = [
    Note(0.01, 0.2, 28),
    Note(0.26, 0.2, 31),
    Note(0.5, 0.7, 33),
    Note(1.24, 0.1, 45),
    Note(1.38, 0.1, 43),
    Note(2.25, 0.7, 42),
    *(Note(3 + k / 6, 0.14, pitch) for k, pitch in enumerate((40, 38, 37))),
    Note(3.5, 0.95, 35, bends=((0.42, 0), (0.52, 2))),
    Note(4.5, 0.45, 38, bends=((0.03, 0), (0.08, 2))),
    Note(5.0, 0.5, 45, bends=((0.35, 0), (0.5, -4))),
    *(Note(5.5 + k / 3, 0.3, pitch) for k, pitch in enumerate((33, 35, 37))),
    Note(6.5, 1.9, 33),
    Note(6.5, 1.9, 40),
    Note(16.5, 0.9, 23),
]


def line_of(notes, grid=STEADY, tuning=BASS_TUNINGS[4], title="Riff", cents=0.0):
    recording = Recording(Path(f"{title}.wav"), 8000, 8000, 1.0, np.ones(1, np.float32), ())
    return BassLine(recording, BASS, notes, grid, True, tuning, cents)


def run(*pitches, step=0.25):
    return [Note(step * index, 0.9 * step, pitch) for index, pitch in enumerate(pitches)]
